import { type Duration, durationFromMs } from '@bufbuild/protobuf/wkt';
import type { Command } from 'commander';
import {
  type ForwardingQueue,
  type LinkSecurity,
  LinkStateSchema,
  type LinkStatus,
} from '../../../gen/ts/waybill/v1/link_pb.js';
import { parseTarget } from '../../transport/target.js';
import { duration, onOrOff } from '../arguments.js';
import { choiceName } from '../choices.js';
import { counterText } from '../output/counter-text.js';
import { type Cell, cellText, counted, formatSize } from '../output/text.js';

// What the commands for territories, clusters and gateways have in common: the rules of a link, and how it stands.

export interface SecurityOptions {
  encryption?: boolean;
  certificate?: boolean;
}

export function withSecurity(command: Command): Command {
  return command
    .option('--encryption <on|off>', 'use TLS, one port below the address', onOrOff)
    .option('--certificate <on|off>', 'use TLS with client certificates, two ports below', onOrOff);
}

export function securityOf({ encryption, certificate }: SecurityOptions): {
  security: object | undefined;
  paths: Record<string, unknown>;
} {
  const given = encryption !== undefined || certificate !== undefined;
  return {
    security: given ? { encryptionRequired: encryption, certificateRequired: certificate } : undefined,
    paths: { 'security.encryption_required': encryption, 'security.certificate_required': certificate },
  };
}

export const KEEP_ALIVE = [
  '--keep-alive <time>',
  'silence after which a ping is sent; 0 for never, or "default"',
  keepAlive,
] as const;

function keepAlive(text: string): { value?: Duration } {
  return text === 'default' ? {} : { value: durationFromMs(duration(text)) };
}

export function brokerAddress(text: string): { broker: string; addresses: string[] } {
  const { broker, addresses } = parseTarget(text);
  return { broker, addresses: [...addresses] };
}

/** A list with commas. The empty text is the empty list. */
export function addressList(text: string): string[] {
  return text
    .split(',')
    .map((address) => address.trim())
    .filter(Boolean);
}

export function stateText(link: LinkStatus | undefined): string {
  return link ? choiceName(LinkStateSchema, link.state) : '';
}

export function keepAliveText(interval: Duration | undefined): string {
  if (!interval) return 'as the server';
  return interval.seconds === 0n && interval.nanos === 0 ? 'off' : cellText(interval);
}

export function securityDetails(security: LinkSecurity | undefined): Record<string, Cell> {
  const { users = [], claimedGroups = [], authenticators = [] } = security?.acl ?? {};
  const named = [...users, ...claimedGroups.map((group) => `those in ${group}`)];
  const list = (entries: string[]): string => entries.join('; ') || 'any';
  return {
    Encryption: security?.certificateRequired
      ? 'TLS with client certificates'
      : security?.encryptionRequired
        ? 'TLS'
        : 'none',
    ACL:
      named.length + authenticators.length > 0
        ? `users ${list(named)}, of ${list(authenticators)}`
        : "the Broker's administrators",
  };
}

export function linkText(link: LinkStatus | undefined): string {
  const { identity, tlsVersion, address } = link?.inbound ?? {};
  const inbound = address ? [`from ${address}`, identity && `as ${identity.user}`, tlsVersion] : ['none'];
  const outbound = [
    stateText(link),
    link?.address && `to ${link.address}`,
    link?.connectTime && `(last made ${cellText(link.connectTime)})`,
  ];
  return [`${outbound.filter(Boolean).join(' ')}; inbound ${inbound.filter(Boolean).join(' ')}`, link?.problem]
    .filter(Boolean)
    .join('. ');
}

export function queueDetails({ stats, deadLetters }: ForwardingQueue): Record<string, Cell> {
  return {
    Queue: stats!.name,
    Waiting: `${counted(stats!.length, 'event')}, ${formatSize(stats!.bytes)}`,
    'Oldest event': stats!.oldestAge,
    'Peak length': stats!.peakLength,
    Queued: counterText(stats!.queued),
    Forwarded: counterText(stats!.acknowledged),
    Received: counterText(stats!.forwardsReceived),
    'Dead letters': deadLetters!.length,
  };
}
