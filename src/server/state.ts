import { clone, create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { type ServerRecord, ServerRecordSchema } from '../../gen/ts/waybill/storage/v1/server_pb.js';
import { key } from '../store/keys.js';
import type { Store, Write } from '../store/store.js';
import { Mutex } from '../base/mutex.js';

/** What a server remembers of itself. Memory changes only once the store has. */
export class ServerState {
  private readonly mutex = new Mutex();

  private constructor(
    readonly store: Store,
    public record: ServerRecord,
  ) {}

  static async open(store: Store): Promise<ServerState> {
    const stored = await store.get(key('server'));
    return new ServerState(store, stored ? fromBinary(ServerRecordSchema, stored) : create(ServerRecordSchema));
  }

  /** Edits a copy of the record in its turn, and commits it together with `others`. */
  update(edit: (record: ServerRecord) => void, others: readonly Write[] = []): Promise<void> {
    return this.mutex.run(async () => {
      const next = clone(ServerRecordSchema, this.record);
      edit(next);
      await this.store.write([
        { kind: 'put', key: key('server'), value: toBinary(ServerRecordSchema, next) },
        ...others,
      ]);
      this.record = next;
    });
  }
}
