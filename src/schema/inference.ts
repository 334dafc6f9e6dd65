import type { EventType } from '../../gen/ts/waybill/v1/event_type_pb.js';
import { WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { tooDeep } from './cursor.js';
import { defineType } from './define-type.js';
import { Fault } from './fault.js';
import { pathStep } from './field-path.js';
import { type Fallback, Observed } from './observed.js';
import { checkTypeName, isFieldName } from './type-names.js';
import { isRecord, mismatch } from './values.js';

/** The narrowest type that takes all the samples and gives them back. A field that is only ever null becomes a string. */
export function inferType(name: string, samples: Iterable<unknown>): EventType {
  const inference = new TypeInference(name);
  for (const sample of samples) inference.add(sample);
  return inference.result().type;
}

/** The same a sample at a time, for a file that is read as a stream. */
export class TypeInference {
  private readonly root = new Observed(true);
  private sampleCount = 0;

  constructor(private readonly name: string) {
    checkTypeName(name);
  }

  /** Throws INVALID_EVENT if the sample is not an object, or is past the limits of every type. */
  add(sample: unknown): void {
    this.sampleCount++;
    try {
      if (!isRecord(sample)) throw mismatch('an object', sample);
      checkLimits(sample, 0);
      if (!Object.keys(sample).every(isFieldName))
        throw new Fault(`has a key of more than ${LIMITS.typeNameBytes} bytes`);
      this.root.add(sample);
      if (this.root.memberCount > LIMITS.typeFields) {
        throw new Fault(`makes more than ${LIMITS.typeFields} different keys at the top level. Put them in one field`);
      }
      this.root.shrinkTo(LIMITS.typeFields);
    } catch (error) {
      throw Fault.refusal(this.name, error);
    }
  }

  /** The type, and its fields that are maps or `json` because the samples gave them no one shape. */
  result(): { type: EventType; fallbacks: Fallback[] } {
    if (this.sampleCount === 0) throw new WaybillError('INVALID_ARGUMENT', 'There is no event to infer a type from.');
    const fallbacks: Fallback[] = [];
    return { type: defineType({ name: this.name, fields: this.root.fields('', fallbacks) }), fallbacks };
  }
}

function checkLimits(value: unknown, depth: number): void {
  if (typeof value === 'string' && /\p{Cs}/u.test(value))
    throw new Fault('has half of a surrogate pair, which is not text');
  if (!Array.isArray(value) && !isRecord(value)) return;
  if (depth > LIMITS.typeDepth) throw tooDeep();
  for (const [key, inner] of Object.entries(value)) {
    try {
      checkLimits(key, depth);
      checkLimits(inner, depth + 1);
    } catch (error) {
      throw Fault.within(Array.isArray(value) ? `[${key}]` : `.${pathStep(key)}`, error);
    }
  }
}
