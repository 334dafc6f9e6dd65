import { field } from '../support/event-types.js';

/**
 * One thing that an update can name: its flag, its path in the mask and in the resource, and some values for it, each as
 * the flag's argument and as the JSON of the field. Without a flag, only the RPC can name it.
 */
export type Knob = [
  flag: string | undefined,
  path: string,
  values: [text: string, json: unknown][],
  alsoChanges?: string[],
];

export interface Updater {
  /** Where the resource is in a snapshot. */
  resource: string;
  command?: string;
  /** The method, the request's field for the resource, what identifies it there, and the rest of the request. */
  rpc?: [method: string, field: string, identity?: object, request?: object];
  /** Exactly one knob at a time, whose text is the rest of the command line. */
  positional?: boolean;
  stdin?: () => string;
  knobs: Knob[];
}

const texts = (...values: string[]) => values.map((text): [string, unknown] => [text, text]);
const numbers = (...values: number[]) => values.map((value): [string, unknown] => [`${value}`, value]);
const lists = (...values: string[]) => values.map((text): [string, unknown] => [text, text.split(',').filter(Boolean)]);
const pairs = (values: Record<string, unknown>) => Object.entries(values);
const WORDS = texts('', 'one', 'two');
const SWITCH = pairs({ on: true, off: false });
const INVERSE = pairs({ on: false, off: true });
const BARE = pairs({ '': undefined });
const KEEP_ALIVE = pairs({ '30s': '30s', '0': '0s', default: undefined });

const LINK_SECURITY: Knob[] = [
  // A certificate implies encryption.
  ['--encryption', 'security.encryption_required', SWITCH],
  ['--certificate', 'security.certificate_required', SWITCH, ['security.encryption_required']],
  [undefined, 'security.acl', pairs({ a: { users: ['a'] }, b: { authenticators: ['b'] } })],
];

/** @param places Addresses at which the test itself listens. */
export function updaters({ tcp, udp, issuerUrl }: { tcp: string[]; udp: string; issuerUrl: string }): Updater[] {
  let serial = 0;
  const acl = (whose: string, resource: string, path: string): Updater => ({
    resource,
    command: `acl set ${whose}`,
    positional: true,
    knobs: [['--users', path, texts('admin', 'admin alice')]],
  });
  return [
    {
      resource: 'server',
      command: 'server set',
      rpc: ['UpdateServerSettings', 'settings'],
      knobs: [['--description', 'description', WORDS]],
    },
    {
      resource: 'server',
      command: 'log set',
      rpc: ['UpdateServerSettings', 'settings'],
      knobs: [
        ['--topics', 'log.muted_topics', pairs({ 'info,warning,alert': [], 'warning,alert': ['LOG_TOPIC_INFO'] })],
        ['--stderr', 'log.mute_stderr', INVERSE],
        ['--syslog', 'log.syslog_address', pairs({ off: '', [udp]: udp })],
        ['--syslog-facility', 'log.syslog_facility', texts('daemon', 'local3')],
        ['--snmp', 'log.snmp_address', pairs({ off: '', [udp]: udp })],
        ['--snmp-oid', 'log.snmp_oid', texts('1.3.6.1.4.1.1', '1.3.6.1.4.1.2')],
      ],
    },
    {
      resource: 'broker',
      command: 'broker set',
      rpc: ['UpdateBroker', 'settings'],
      knobs: [
        ['--description', 'description', WORDS],
        ['--max-event-bytes', 'max_event_bytes', numbers(0, 100_000)],
        ['--max-stored-bytes', 'max_stored_bytes', numbers(0, 2 ** 30)],
        ['--max-volatile-bytes', 'max_volatile_bytes', numbers(0, 2 ** 26)],
        ['--event-logging', 'event_logging', SWITCH],
      ],
    },
    {
      resource: 'broker',
      command: 'transaction settings',
      rpc: ['UpdateBroker', 'settings'],
      knobs: [
        ['--pre-prepare-timeout', 'transactions.pre_prepare_timeout', texts('10s', '20s')],
        ['--post-prepare-timeout', 'transactions.post_prepare_timeout', texts('30s', '40s')],
        [
          '--timeout-action',
          'transactions.timeout_action',
          pairs({ commit: 'TRANSACTION_ACTION_COMMIT', abort: 'TRANSACTION_ACTION_ABORT' }),
        ],
        [
          '--recover-mode',
          'transactions.recover_mode',
          pairs({ global: 'RECOVER_MODE_GLOBAL', restricted: 'RECOVER_MODE_RESTRICTED' }),
        ],
        ['--max-transactions', 'transactions.max_transactions', numbers(0, 5)],
      ],
    },
    {
      resource: 'types.Refund',
      command: 'type set Refund',
      rpc: ['UpdateEventType', 'event_type', { name: 'Refund' }],
      knobs: [
        ['--description', 'description', WORDS],
        ['--time-to-live', 'time_to_live', texts('60s', '120s')],
        [
          '--storage',
          'storage_type',
          pairs({ volatile: 'STORAGE_TYPE_VOLATILE', guaranteed: 'STORAGE_TYPE_GUARANTEED' }),
        ],
        ['--allow-unknown-fields', 'allow_unknown_fields', SWITCH],
        [
          '--fields',
          'fields',
          [
            ['int n; int m;', [field('int n'), field('int m')]],
            ['int n; int m; int k;', [field('int n'), field('int m'), field('int k')]],
          ],
          ['retired_numbers', 'retired_names'],
        ],
      ],
    },
    {
      resource: 'types.Order',
      command: 'type set Order',
      rpc: ['UpdateEventType', 'event_type', { name: 'Order' }],
      knobs: [
        ['--history', 'history.max_age', texts('60s', '120s')],
        ['--history-bytes', 'history.max_bytes', numbers(0, 100_000)],
      ],
    },
    {
      resource: 'types.Order',
      command: 'type field set Order',
      positional: true,
      knobs: [
        [undefined, 'fields.extra', texts('string\textra;', 'long\textra;'), ['retired_numbers', 'retired_names']],
      ],
    },
    {
      resource: 'infosets',
      command: 'type infoset set Refund',
      rpc: ['UpdateInfosets', ''],
      positional: true,
      stdin: () => `{"serial": ${++serial}}`,
      knobs: ['first', 'second'].map((name) => [undefined, name, texts(name)]),
    },
    {
      resource: 'groups.shop',
      command: 'group set shop',
      rpc: ['UpdateClientGroup', 'client_group', { name: 'shop' }],
      knobs: [
        ['--description', 'description', WORDS],
        ['--can-publish', 'can_publish', lists('Order', 'Order,Refund')],
        ['--can-subscribe', 'can_subscribe', lists('Order', 'Order,Refund')],
        ['--log-publish', 'log_publish', lists('', 'Order')],
        ['--log-acknowledge', 'log_acknowledge', lists('', 'Order')],
        ['--backoff', 'retry.backoff', texts('1s', '2s')],
        ['--max-backoff', 'retry.max_backoff', texts('10s', '20s')],
        ['--ack-deadline', 'retry.ack_deadline', texts('30s', '40s')],
        ['--max-deliveries', 'retry.max_deliveries', numbers(0, 3)],
        // A limit of neither kind is no limit, and has no overflow.
        ['--max-length', 'queue_limit.max_length', numbers(10, 20)],
        ['--max-bytes', 'queue_limit.max_bytes', numbers(0, 100_000)],
        [
          '--overflow',
          'queue_limit.overflow',
          pairs({ refuse: 'OVERFLOW_REFUSE', 'dead-letter-oldest': 'OVERFLOW_DEAD_LETTER_OLDEST' }),
        ],
        ['--dead-letter-client', 'dead_letter_client', texts('dead', 'gone')],
        ['--priorities', 'priorities', pairs({ on: true, off: undefined })],
        ['--idempotency-window', 'idempotency_window', texts('600s', '7200s')],
        ['--encryption-required', 'encryption_required', SWITCH],
        ['--access-label-required', 'access_label_required', SWITCH],
        [undefined, 'acl.users', lists('alice', 'bob')],
        [undefined, 'acl.claimed_groups', lists('', 'staff')],
      ],
    },
    {
      resource: 'clients.billing',
      command: 'client set billing',
      rpc: ['UpdateClient', 'client', { id: 'billing' }],
      knobs: [
        ['--app-name', 'app_name', WORDS],
        ['--share-limit', 'share_limit', numbers(2, 3)],
        // An owner is one identity. A new one does not inherit the old one's authenticator.
        ['--owner', 'owner.user', texts('alice', 'bob'), ['owner.authenticator']],
        ['--authenticator', 'owner.authenticator', texts('', 'local', 'corp')],
        [undefined, 'infoset', pairs({ a: { a: 1 }, b: { b: 2 } })],
        [undefined, 'subscriptions', pairs({ a: [{ type: 'Order' }], b: [{ type: 'Order', filter: 'n > 1' }] })],
      ],
    },
    ...['territory', 'cluster'].map((word): Updater => ({
      resource: 'territory',
      command: `${word} set`,
      rpc: ['UpdateTerritory', 'territory'],
      knobs: [...LINK_SECURITY, ['--addresses', 'addresses', lists(...tcp)]],
    })),
    ...['territory', 'cluster'].map((word): Updater => ({
      resource: 'members.b',
      command: `${word} set-member b --server a@`,
      rpc: ['UpdateMember', 'member', { name: 'b' }, { broker: 'a' }],
      knobs: [
        ['--keep-alive', 'keep_alive', KEEP_ALIVE],
        ['--dial', 'dial_addresses', lists('', tcp[0])],
      ],
    })),
    {
      resource: 'gateway',
      command: 'gateway set East',
      rpc: ['UpdateGateway', 'gateway', { remoteTerritory: 'East' }],
      knobs: [
        ...LINK_SECURITY,
        ['--static', 'subscribed_only', INVERSE],
        ['--refuse-updates', 'refuse_updates', SWITCH],
        ['--keep-alive', 'keep_alive', KEEP_ALIVE],
        ['--add-peer', 'peers', tcp.map((address) => [`X@${address}`, [{ broker: 'X', addresses: [address] }]])],
      ],
    },
    {
      resource: 'gateway.shared_types.Order',
      command: 'gateway share East Order',
      positional: true,
      knobs: [
        // Either direction sets both, and only what is let out can have a filter.
        ['--in', 'accept_publish', BARE, ['accept_subscribe', 'filter']],
        ['--out', 'accept_subscribe', BARE, ['accept_publish']],
        ['--out --filter', 'filter', texts('n>1', 'n>2'), ['accept_publish', 'accept_subscribe']],
        ['--no-filter', 'filter', BARE],
        ['--refuse-updates', 'refuse_updates', BARE],
        ['--accept-updates', 'refuse_updates', BARE],
      ],
    },
    {
      resource: 'security',
      command: 'security set',
      rpc: ['UpdateSecuritySettings', 'settings'],
      knobs: [
        ['--closed-groups', 'closed_groups', SWITCH],
        [undefined, 'monitor_acl.users', lists('monitor', 'carol')],
        [undefined, 'monitor_acl.claimed_groups', lists('', 'scrapers')],
      ],
    },
    {
      resource: 'security',
      command: 'tls set',
      rpc: ['UpdateSecuritySettings', 'settings'],
      knobs: [
        ['--min-version', 'tls.min_version', texts('TLSv1.2', 'TLSv1.3')],
        ['--max-version', 'tls.max_version', texts('', 'TLSv1.3')],
        ['--chain-depth', 'tls.chain_depth', numbers(3, 4)],
        ['--key-file', 'tls.key_file', texts('', 'server.pem')],
      ],
    },
    {
      resource: 'security.issuers.corp',
      command: 'issuer set corp',
      knobs: [
        ['--url', 'url', texts(issuerUrl, 'elsewhere')],
        ['--audience', 'audiences', texts('one', 'two')],
        ['--user-claim', 'user_claim', WORDS],
        ['--groups-claim', 'groups_claim', WORDS],
        ['--label-claim', 'label_claim', WORDS],
        ['--ca-file', 'ca_file', texts('', 'ca.pem')],
      ],
    },
    {
      resource: 'users.bob',
      command: 'user set bob',
      rpc: ['UpdateUser', 'user', { name: 'bob' }],
      knobs: [['--label', 'access_label', WORDS]],
    },
    {
      resource: 'users.bob',
      command: 'user set bob',
      positional: true,
      stdin: () => `password-${++serial}\n`,
      knobs: [['--new-password', 'hash', texts('', '--overlap 1h'), ['old']]],
    },
    acl('admin', 'security', 'admin_acl'),
    acl('monitor', 'security', 'monitor_acl'),
    acl('group depot', 'groups.depot', 'acl'),
    acl('territory', 'territory', 'security.acl'),
    acl('gateway East', 'gateway', 'security.acl'),
    // It is documented to take the place of any context of its name.
    {
      resource: 'contexts',
      command: 'context set',
      positional: true,
      knobs: ['first', 'second'].map((name) => [undefined, name, texts(`${name} --user a`, `${name} --tls`)]),
    },
  ];
}
