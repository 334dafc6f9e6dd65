import { LENGTH, tag, WireReader } from '../../base/wire.js';
import { ENVELOPE, type RawEvent } from '../publish/raw-event.js';

const HEADER_TAG = tag(ENVELOPE.headers, LENGTH);
const [NAME_TAG, VALUE_TAG] = [tag(1, LENGTH), tag(2, LENGTH)];
const TRACEPARENT = Buffer.from('traceparent');
/** In `00-TRACE-SPAN-FLAGS`, where the last digit of the flags is. Its lowest bit says that the trace is sampled. */
const LAST_FLAG_DIGIT = 54;
const ODD_DIGITS = new Set(Buffer.from('13579bdf'));

/** Whether an event has a W3C `traceparent` header that says "sampled". It runs for each event, so it decodes nothing. */
export function isSampled({ bytes, envelopeStart, envelopeEnd }: RawEvent): boolean {
  for (const envelope = new WireReader(bytes, envelopeStart, envelopeEnd); envelope.more;) {
    const fieldTag = envelope.varint();
    if (fieldTag !== HEADER_TAG) envelope.skip(fieldTag);
    else if (saysSampled(envelope.nested())) return true;
  }
  return false;
}

function saysSampled(header: WireReader): boolean {
  const { bytes } = header;
  let [named, sampled] = [false, false];
  while (header.more) {
    const fieldTag = header.varint();
    if (fieldTag !== NAME_TAG && fieldTag !== VALUE_TAG) {
      header.skip(fieldTag);
      continue;
    }
    const end = header.endOfField();
    const start = header.at;
    header.at = end;
    if (fieldTag === VALUE_TAG)
      sampled = end - start > LAST_FLAG_DIGIT && ODD_DIGITS.has(bytes[start + LAST_FLAG_DIGIT]);
    else
      named = end - start === TRACEPARENT.length && TRACEPARENT.every((byte, index) => byte === bytes[start + index]);
  }
  return named && sampled;
}
