import { quote, WaybillError } from '../../base/errors.js';

export function typeNotFound(name: string): WaybillError {
  const message = `There is no event type ${quote(name)}. "waybill type list" shows those that there are.`;
  return new WaybillError('EVENT_TYPE_NOT_FOUND', message, { type: name.slice(0, 300) });
}

export function groupNotFound(name: string): WaybillError {
  const message = `There is no client group ${quote(name)}. "waybill group list" shows those that there are.`;
  return new WaybillError('GROUP_NOT_FOUND', message, { group: name.slice(0, 300) });
}

export function clientNotFound(id: string): WaybillError {
  const message = `There is no client ${quote(id)}. "waybill client list" shows those that there are.`;
  return new WaybillError('CLIENT_NOT_FOUND', message, { client: id.slice(0, 300) });
}

/** A `throw` that is an expression. */
export function fail(error: WaybillError): never {
  throw error;
}
