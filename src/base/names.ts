import { quote, WaybillError } from './errors.js';
import { LIMITS } from './limits.js';

/** Checks the name of a Broker, territory, cluster, group or client. `what` says which, for the message. */
export function checkName(what: string, name: string): void {
  const fault = faultOf(name);
  if (fault) throw new WaybillError('INVALID_NAME', `The ${what} ${quote(name)} ${fault}.`, { name });
}

function faultOf(name: string): string | undefined {
  if (name === '') return 'is empty';
  if (new TextEncoder().encode(name).length > LIMITS.nameBytes) return `is longer than ${LIMITS.nameBytes} bytes`;
  if (/[\p{Cc}\p{Cs}]/u.test(name)) return 'has a control character or broken Unicode';
  if (/[@/\\]/.test(name)) return 'has one of @, / and \\, which names may not have';
  if (name.startsWith('#')) return 'starts with #, which names may not';
  return undefined;
}
