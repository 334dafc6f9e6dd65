import { quote } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { RetiredNumbers } from '../../schema/payload-view.js';
import { type Retyped, retypedFields } from '../../schema/retyped.js';
import type { Schema } from '../../schema/schema.js';
import { type DefinedType, historyOf } from './type-rules.js';

/** How long after an alert about one definition of a type the next one is logged. */
const ALERT_EVERY_MS = 3_600_000;

export interface OutdatedParts {
  readonly log: Log;
  readonly clock: { monotonic(): number };
}

/** Notices payloads that still carry a field under the number that it had before its type changed. Nothing reads that value. */
export class OutdatedPayloads {
  private readonly retyped = new WeakMap<Schema, Retyped>();
  private readonly alerted = new WeakMap<Schema, number>();

  constructor(
    private readonly parts: OutdatedParts,
    private readonly definitionsOf: (typeName: string) => DefinedType[],
  ) {}

  /** The path of such a field among a payload's retired numbers. One that was simply removed does not count. */
  fieldIn(retired: RetiredNumbers, schema: Schema): string | undefined {
    let retyped = this.retyped.get(schema);
    if (!retyped)
      this.retyped.set(schema, (retyped = retypedFields(schema.root, historyOf(this.definitionsOf(schema.name)))));
    for (const [message, numbers] of retired) {
      for (const number of numbers) {
        const path = retyped.get(message)?.get(number);
        if (path !== undefined) return path;
      }
    }
    return undefined;
  }

  alert(schema: Schema, field: string, publisher: string): void {
    const now = this.parts.clock.monotonic();
    if (now - (this.alerted.get(schema) ?? -Infinity) < ALERT_EVERY_MS) return;
    this.alerted.set(schema, now);
    const fault = `${quote(publisher)} publishes ${schema.name} with the field ${quote(field)} as it was before its type changed`;
    this.parts.log.alert(
      'OUTDATED_PUBLISHER',
      `${fault}, so filters and consumers find it unset. Generate the publisher's class again from "waybill type proto".`,
    );
  }
}
