import { create } from '@bufbuild/protobuf';
import { type Conflict, ConflictSchema, ResourceKind } from '../../../gen/ts/waybill/v1/conflict_pb.js';
import { quote, type Reason, WaybillError } from '../../base/errors.js';

/** What a conflict is about. */
export type Target = Pick<Conflict, 'kind' | 'name' | 'destroying'>;

const NOUNS: Record<ResourceKind, string> = {
  [ResourceKind.UNSPECIFIED]: 'Broker',
  [ResourceKind.EVENT_TYPE]: 'Event type',
  [ResourceKind.CLIENT_GROUP]: 'Client group',
  [ResourceKind.CLIENT]: 'Client',
};

/** An error travels in a gRPC trailer, which is small. The whole list is in the report of a change. */
const MESSAGE_CHARACTERS = 1500;

/** All that is wrong with one change, gathered so that it can be put right in one go. */
export class Conflicts {
  readonly list: Conflict[] = [];

  add(target: Target, error: WaybillError, forceable = false): void {
    const { reason, metadata } = error;
    const named = error.message.includes(quote(target.name));
    const message = named ? error.message : `${NOUNS[target.kind]} ${quote(target.name)}: ${error.message}`;
    this.list.push(create(ConflictSchema, { ...target, reason, message, metadata, forceable }));
  }

  /** Runs a rule. If it refuses, that is recorded and the result is undefined. */
  attempt<T>(target: Target, rule: () => T): T | undefined {
    try {
      return rule();
    } catch (error) {
      if (!(error instanceof WaybillError)) throw error;
      this.add(target, error);
      return undefined;
    }
  }
}

/** The error for a refused change. It has the reason of the first conflict. */
export function refusalOf(conflicts: readonly Conflict[]): WaybillError {
  const [{ reason, metadata, message, forceable }] = conflicts;
  const cure = forceable ? 'Force the change (--force) to go ahead.' : '';
  if (conflicts.length === 1) return new WaybillError(reason as Reason, `${message} ${cure}`.trim(), metadata);

  const lines = [`Nothing was changed, because of ${conflicts.length} conflicts:`];
  let size = 0;
  for (const [index, conflict] of conflicts.entries()) {
    const fits = (size += conflict.message.length) <= MESSAGE_CHARACTERS || index === 0;
    lines.push(fits ? `- ${conflict.message}` : `- and ${conflicts.length - index} more`);
    if (!fits) break;
  }
  const text = [...lines, cure].join('\n').trim();
  return new WaybillError(reason as Reason, text, { ...metadata, conflicts: String(conflicts.length) });
}
