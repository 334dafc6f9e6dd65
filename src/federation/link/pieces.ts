import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { LinkRequestSchema, type Piece, PieceSchema } from '../../../gen/ts/waybill/federation/v1/peer_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS, MiB } from '../../base/limits.js';
import { MemoryAccount, type MemoryBudget } from '../../base/memory-budget.js';
import { LENGTH, tag, WireReader } from '../../base/wire.js';

// A definition is built up by many requests, so it can be larger than any one. It then crosses a link in pieces.

const PIECE_BYTES = MiB;
const PIECE_TAG = tag(LinkRequestSchema.field.piece.number, LENGTH);

/** Splits an encoded LinkRequest into encoded LinkRequests that each hold a piece of it. */
export function* splitIntoPieces(request: Uint8Array): Generator<Uint8Array> {
  for (let at = 0; at < request.length; at += PIECE_BYTES) {
    const value = { data: request.subarray(at, at + PIECE_BYTES), last: at + PIECE_BYTES >= request.length };
    yield toBinary(LinkRequestSchema, create(LinkRequestSchema, { request: { case: 'piece', value } }));
  }
}

/** Turns the messages of one connection back into whole requests. */
export class PieceJoiner {
  private pieces: Uint8Array[] = [];
  private bytes = 0;
  private readonly account: MemoryAccount;

  constructor(private readonly memory: MemoryBudget) {
    this.account = new MemoryAccount(memory);
  }

  /** Returns the request that a message is or completes, or undefined if more pieces are to come. */
  add(message: Buffer): Buffer | undefined {
    if (message[0] !== PIECE_TAG) {
      if (this.pieces.length > 0) throw malformed();
      return message;
    }
    const { data, last } = decodePiece(message);
    // Pieces of a fixed size bound their number too.
    if (!last && data.length !== PIECE_BYTES) throw malformed();
    if ((this.bytes += data.length) > LIMITS.frameBytes)
      throw new WaybillError('LIMIT_EXCEEDED', `A message between Brokers has at most ${LIMITS.frameBytes} bytes.`);
    // Joining them copies each once more.
    if (!this.memory.fitsBriefly(2 * data.length)) throw noRoom(this.memory);
    this.account.set(2 * this.bytes);
    this.pieces.push(data);
    if (!last) return undefined;
    this.account.set((this.bytes = 0));
    return Buffer.concat(this.pieces.splice(0));
  }

  close(): void {
    this.account.close();
  }
}

function noRoom({ limitBytes }: MemoryBudget): WaybillError {
  const message = `A message from another Broker does not fit the memory budget of ${limitBytes} bytes. Raise --memory-budget.`;
  return new WaybillError('MEMORY_FULL', message, { limit: 'memory_budget' });
}

function decodePiece(message: Buffer): Piece {
  try {
    return fromBinary(PieceSchema, new WireReader(message, 1).slice());
  } catch {
    throw malformed();
  }
}

function malformed(): WaybillError {
  const message = `The pieces of a request come in a row, and all but the last have ${PIECE_BYTES} bytes.`;
  return new WaybillError('INVALID_ARGUMENT', message);
}
