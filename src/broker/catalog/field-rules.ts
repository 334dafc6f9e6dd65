import { type DescMessage, equals, type MessageShape } from '@bufbuild/protobuf';
import type { Timestamp } from '@bufbuild/protobuf/wkt';
import { quote, WaybillError } from '../../base/errors.js';

// Rules that the fields of types, groups and clients have in common.

/** @param settings Each fixed field, and whether the change would alter it. */
export function checkFixed(noun: string, name: string, settings: Record<string, boolean>): void {
  const altered = Object.keys(settings).filter((field) => settings[field]);
  if (altered.length === 0) return;
  const fault = `The ${noun} ${quote(name)} cannot change ${altered.join(' or ')}, which is fixed at creation.`;
  throw new WaybillError('INCOMPATIBLE_CHANGE', `${fault} Destroy it and create it again.`, { field: altered[0] });
}

export function systemDefined(noun: string, name: string, fault: string): WaybillError {
  return new WaybillError('SYSTEM_DEFINED', `The ${noun} ${quote(name)} is built in, and ${fault}.`, { name });
}

interface Dated {
  createTime?: Timestamp;
  updateTime?: Timestamp;
}

/** Sets a record's times. If nothing else about it has changed, the result is `before` itself. */
export function dated<Desc extends DescMessage>(
  schema: Desc,
  record: MessageShape<Desc> & Dated,
  before: (MessageShape<Desc> & Dated) | undefined,
  now: Timestamp,
): MessageShape<Desc> {
  const next = { ...record, createTime: before?.createTime ?? now, updateTime: before?.updateTime };
  if (!before) return next;
  return equals(schema, next, before) ? before : { ...next, updateTime: now };
}

export function systemWildcard(): WaybillError {
  return systemDefined('scope', 'Broker', 'no wildcard covers it. Name each type');
}
