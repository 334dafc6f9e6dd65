import type { Command } from 'commander';

/** The top-level commands under the headings of `waybill --help`, in the order in which a newcomer needs them. */
const HELP_GROUPS = {
  'Run a server:': ['serve', 'demo', 'test-server', 'supervise'],
  'Define:': ['config', 'type', 'group', 'client', 'lock'],
  'Send and receive:': ['publish', 'receive', 'request', 'schedule'],
  'Watch and repair:': [
    'status',
    'ping',
    'top',
    'watch',
    'explain',
    'queue',
    'history',
    'transaction',
    'event-log',
    'log',
  ],
  'Administer:': ['server', 'broker', 'supervisor', 'backup', 'restore', 'store'],
  'Secure:': ['secure', 'security', 'user', 'issuer', 'acl', 'tls'],
  'Link Brokers:': ['territory', 'cluster', 'gateway', 'link', 'topology'],
  'This program:': ['context', 'completion', 'help'],
};

const PLACES = Object.entries(HELP_GROUPS).flatMap(([heading, names]) => names.map((name) => ({ heading, name })));

/** Commander's own line for `help` starts in lower case. Commands that are added afterwards inherit this one. */
export function describeHelpCommand(program: Command): Command {
  return program.helpCommand('help [command]', 'Show how a command is used');
}

/** Puts a program's commands under their headings, once all have been added. */
export function groupCommands(program: Command): void {
  const placeOf = (name: string): number => PLACES.findIndex((place) => place.name === name);
  for (const command of program.commands) {
    const place = PLACES[placeOf(command.name())];
    if (place) command.helpGroup(place.heading);
  }
  // Commander prints headings and commands in the order of this array, and has no other way to set it.
  (program.commands as Command[]).sort((a, b) => placeOf(a.name()) - placeOf(b.name()));
  describeHelpCommand(program.commandsGroup(PLACES[placeOf('help')].heading));
}
