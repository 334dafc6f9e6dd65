import type { WaybillError } from '../base/errors.js';
import { link } from './route.js';

export interface Advice {
  readonly text: string;
  readonly next?: readonly [label: string, address: string];
}

const FORCE = 'Force the change (--force) to go ahead.';
const LIST = / "waybill (type|group|client|queue) (?:list|sessions)" [^.]*\./;
const UNLOCK = ' with "waybill queue unlock"';

export const needsForce = (error: WaybillError | undefined): boolean => error?.message.includes(FORCE) === true;

/** The server words its cures for the command line. This gives the same cure in the console. */
export function adviceFor({ message, metadata, reason }: WaybillError): Advice {
  const [sentence, noun] = LIST.exec(message) ?? [];
  if (sentence) return { text: message.replace(sentence, ''), next: [`See the ${noun}s`, link(`${noun}s`)] };
  if (message.includes(UNLOCK)) {
    return { text: message.replace(UNLOCK, ''), next: ['See the lock', link('queues', metadata.queue)] };
  }
  if (reason === 'PUBLISHING_PAUSED') return { text: message, next: ['Resume it on the overview', link('')] };
  if (reason === 'TYPE_NOT_PERMITTED') return { text: message, next: ['See the groups', link('groups')] };
  return { text: message.replaceAll(FORCE, 'Tick “Force” to go ahead.') };
}
