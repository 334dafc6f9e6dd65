import { type Reason, WaybillError } from '../../base/errors.js';
import type { Feature } from '../../base/feature-set.js';

/** The error for a definition that uses a feature which another Broker lacks. */
export function misread(
  reason: Reason,
  subject: string,
  { name, title }: Feature,
  reader: { readonly title: string },
): WaybillError {
  const message = `${subject} uses ${title} (the feature "${name}"), which the ${reader.title} lacks. Upgrade its server, or do without.`;
  return new WaybillError(reason, message, { feature: name });
}
