import { createHash } from 'node:crypto';
import { open, stat } from 'node:fs/promises';
import { create, fromBinary, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { type BackupFrame, BackupFrameSchema } from '../../../gen/ts/waybill/storage/v1/backup_pb.js';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import { LIMITS, MiB } from '../../base/limits.js';

// The layout of a backup file, which `waybill.storage.v1.BackupFrame` describes. Each checksum covers the one before, so
// a frame that is moved, repeated or left out is noticed like one that is changed.

export const BACKUP_VERSION = 1;
const MAGIC = Buffer.from('WAYBILL BACKUP\n');
const OPENING_BYTES = MAGIC.length + 2;
const LENGTH_BYTES = 4;
const CHECKSUM_BYTES = 32;
/** A longer frame is checked before it is read whole, so that an altered length cannot use up the memory. */
const TRUSTED_LENGTH = 32 * MiB;

export type Part = BackupFrame['part'];
export type PartInit = NonNullable<MessageInitShape<typeof BackupFrameSchema>['part']>;

export async function* encodeFrames(parts: AsyncIterable<PartInit> | Iterable<PartInit>): AsyncGenerator<Buffer> {
  let checksum: Buffer = Buffer.concat([MAGIC, Buffer.of(0, BACKUP_VERSION)]);
  yield checksum;
  for await (const part of parts) {
    const body = toBinary(BackupFrameSchema, create(BackupFrameSchema, { part }));
    if (body.length > LIMITS.frameBytes) throw tooLarge(body.length);
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32BE(body.length);
    checksum = checksumOf(checksum, body);
    yield Buffer.concat([length, body, checksum]);
  }
}

/** What a backup needs of a `FileHandle`. */
interface Readable {
  read(into: Buffer, offset: number, length: number, position: number): Promise<{ bytesRead: number }>;
  close(): Promise<void>;
}

/** An open backup file, which can be read more than once. */
export class BackupFile {
  constructor(
    readonly path: string,
    readonly size: number,
    private readonly handle: Readable,
  ) {}

  static async open(path: string): Promise<BackupFile> {
    try {
      // Asked first, since opening a pipe waits for its other end.
      const facts = await stat(path);
      if (!facts.isFile()) throw new Error('it is not a regular file');
      return new BackupFile(path, facts.size, await open(path));
    } catch (error) {
      throw unreadable(path, error);
    }
  }

  /** The parts before the end. Each has passed its checksum, but the file is whole only if this runs out without an error. */
  async *parts(onProgress: (bytes: number) => void): AsyncGenerator<Part> {
    let checksum = await this.readOpening();
    for (let at = OPENING_BYTES; ;) {
      const length = (await this.read(at, LENGTH_BYTES)).readUInt32BE();
      if (length > LIMITS.frameBytes) throw this.invalid(`is altered at byte ${at}`);
      if (length > TRUSTED_LENGTH) await this.checkInSteps(at, length, checksum);
      const frame = await this.read(at + LENGTH_BYTES, length + CHECKSUM_BYTES);
      const body = frame.subarray(0, length);
      checksum = checksumOf(checksum, body);
      const next = at + LENGTH_BYTES + frame.length;
      if (!checksum.equals(frame.subarray(length))) throw this.invalid(`is altered between bytes ${at} and ${next}`);
      const part = this.decode(body, at);
      onProgress((at = next));
      if (part.case !== 'end') yield part;
      else if (at < this.size) throw this.invalid(`goes on behind its end, at byte ${at}`);
      else return;
    }
  }

  invalid(fault: string): WaybillError {
    const message = `${quote(this.path)} ${fault}. Nothing was restored. Use another backup.`;
    return new WaybillError('INVALID_BACKUP', message, { file: this.path });
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  private async readOpening(): Promise<Buffer> {
    const opening = this.size < OPENING_BYTES ? undefined : await this.read(0, OPENING_BYTES);
    if (!opening?.subarray(0, MAGIC.length).equals(MAGIC)) throw this.invalid('is not a Waybill backup');
    const version = opening.readUInt16BE(MAGIC.length);
    if (version <= BACKUP_VERSION) return opening;
    throw new WaybillError(
      'STORE_TOO_NEW',
      `${quote(this.path)} has backup format ${version}, and this version of Waybill reads formats up to ` +
        `${BACKUP_VERSION}. Restore it with a newer Waybill.`,
    );
  }

  private async checkInSteps(at: number, length: number, previous: Buffer): Promise<void> {
    const end = at + LENGTH_BYTES + length;
    const expected = await this.read(end, CHECKSUM_BYTES);
    const hash = createHash('sha256').update(previous);
    for (let from = at + LENGTH_BYTES; from < end; from += MiB)
      hash.update(await this.read(from, Math.min(MiB, end - from)));
    if (!hash.digest().equals(expected))
      throw this.invalid(`is altered between bytes ${at} and ${end + CHECKSUM_BYTES}`);
  }

  private decode(body: Buffer, at: number): Part {
    try {
      return fromBinary(BackupFrameSchema, body).part;
    } catch {
      throw this.invalid(`is malformed at byte ${at}`);
    }
  }

  private async read(position: number, length: number): Promise<Buffer> {
    const cut = (): WaybillError => this.invalid(`is cut short: it ends unfinished after ${this.size} bytes`);
    if (position + length > this.size) throw cut();
    const bytes = Buffer.allocUnsafe(length);
    for (let filled = 0; filled < length;) {
      const { bytesRead } = await this.handle
        .read(bytes, filled, length - filled, position + filled)
        .catch((error: unknown) => Promise.reject(unreadable(this.path, error)));
      if (bytesRead === 0) throw cut();
      filled += bytesRead;
    }
    return bytes;
  }
}

function checksumOf(previous: Buffer, body: Uint8Array): Buffer {
  return createHash('sha256').update(previous).update(body).digest();
}

function tooLarge(bytes: number): WaybillError {
  const message = `The backup could not be restored: it needs a frame of ${bytes} bytes, and the limit is ${LIMITS.frameBytes}.`;
  return new WaybillError('LIMIT_EXCEEDED', `${message} Make the largest definition smaller.`);
}

function unreadable(path: string, error: unknown): WaybillError {
  return new WaybillError('FILE_NOT_FOUND', `Cannot read ${quote(path)}: ${messageOf(error)}.`, { file: path });
}
