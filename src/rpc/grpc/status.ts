import { create, toBinary } from '@bufbuild/protobuf';
import { anyPack } from '@bufbuild/protobuf/wkt';
import { Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { ErrorInfoSchema } from '../../../gen/ts/google/rpc/error_details_pb.js';
import { StatusSchema } from '../../../gen/ts/google/rpc/status_pb.js';
import type { WaybillError } from '../../base/errors.js';

// Java, Go and Python clients drop a call whose trailers pass 8 KiB, and the caller then learns nothing. The message goes
// twice, percent-encoded and in base64, and the metadata once in base64; these bounds keep the sum below that.
const MESSAGE_BYTES = 2400;
const METADATA_BYTES = 1200;
/** What protobuf adds to one entry of a map. */
const ENTRY_BYTES = 8;

/** An error as gRPC carries it: a code, a message, and a `google.rpc.ErrorInfo` with the reason. */
export function statusOf(error: WaybillError): StatusObject {
  const code = status[error.status];
  const message = cut(error.message, MESSAGE_BYTES, (character) => encodeURI(character).length);
  const info = create(ErrorInfoSchema, { reason: error.reason, domain: 'waybill', metadata: fit(error.metadata) });
  const details = create(StatusSchema, { code, message, details: [anyPack(ErrorInfoSchema, info)] });
  const metadata = new Metadata();
  metadata.set('grpc-status-details-bin', Buffer.from(toBinary(StatusSchema, details)));
  return { code, details: message, metadata };
}

/** Short values first, so that one long one does not push out a column number or an address. */
function fit(metadata: Readonly<Record<string, string>>): Record<string, string> {
  const kept: Record<string, string> = {};
  let room = METADATA_BYTES;
  for (const [name, value] of Object.entries(metadata).sort(([, a], [, b]) => a.length - b.length)) {
    room -= Buffer.byteLength(name) + ENTRY_BYTES;
    if (room <= 0) break;
    kept[name] = cut(value, room, (character) => Buffer.byteLength(character));
    room -= Buffer.byteLength(kept[name]);
  }
  return kept;
}

/** Also mends lone surrogates, on which grpc-js would throw outside any handler. */
function cut(text: string, room: number, sizeOf: (character: string) => number): string {
  let kept = '';
  for (const character of text.slice(0, room + 1).replace(/\p{Cs}/gu, '\ufffd')) {
    if ((room -= sizeOf(character)) < 0) return `${kept}…`;
    kept += character;
  }
  return kept;
}
