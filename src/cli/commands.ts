import type { Commands } from './cli.js';

/** Every command that reaches a server through its API, in the order of `waybill --help`. */
export const COMMANDS: Commands[] = [];
