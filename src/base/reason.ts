import { LIMITS } from './limits.js';

const encoder = new TextEncoder();
const room = new Uint8Array(LIMITS.reasonBytes);

/** As much of a text as the reason for a failure has room for, in whole characters. */
export function cutReason(text: string): string {
  return Buffer.from(room.buffer, 0, encoder.encodeInto(text, room).written).toString();
}
