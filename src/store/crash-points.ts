const [armedName, armedCount = '1'] = (process.env.WAYBILL_CRASH_AT ?? '').split(':');
let passesLeft = Number(armedCount);

/**
 * A named place at which tests kill the process. With `WAYBILL_CRASH_AT=name:n` in the environment, the nth pass
 * ends it as `kill -9` would.
 */
export function crashPoint(name: string): void {
  if (name === armedName && --passesLeft === 0) process.kill(process.pid, 'SIGKILL');
}
