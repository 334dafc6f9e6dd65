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
    else if (saysSampled(envelope)) return true;
  }
  return false;
}

/** Reads one header. Its name is compared only if its value could say "sampled", which few do. */
function saysSampled(input: WireReader): boolean {
  const { bytes } = input;
  let nameStart = 0;
  let nameEnd = 0;
  let sampled = false;
  for (const headerEnd = input.endOfField(); input.at < headerEnd;) {
    const fieldTag = input.varint();
    if (fieldTag === NAME_TAG) {
      nameEnd = input.endOfField();
      nameStart = input.at;
      input.at = nameEnd;
    } else if (fieldTag === VALUE_TAG) {
      const end = input.endOfField();
      const digit = input.at + LAST_FLAG_DIGIT;
      sampled = digit < end && ODD_DIGITS.has(bytes[digit]);
      input.at = end;
    } else input.skip(fieldTag);
  }
  return sampled && TRACEPARENT.compare(bytes, nameStart, nameEnd) === 0;
}
