import { create, type MessageInitShape } from '@bufbuild/protobuf';
import { type Command, Option } from 'commander';
import {
  type Gateway,
  GatewayPeerSchema,
  GatewaySchema,
  type SharedType,
  SharedTypeSchema,
} from '../../../gen/ts/waybill/v1/gateway_pb.js';
import { GatewayService } from '../../../gen/ts/waybill/v1/gateway_service_pb.js';
import { GatewayOutlineSchema } from '../../../gen/ts/waybill/v1/territory_pb.js';
import { TerritoryService } from '../../../gen/ts/waybill/v1/territory_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { paged } from '../../transport/pages.js';
import { oneFilter, onOrOff, repeated } from '../arguments.js';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import {
  brokerAddress,
  KEEP_ALIVE,
  keepAliveText,
  linkText,
  queueDetails,
  securityDetails,
  securityOf,
  type SecurityOptions,
  stateText,
  withSecurity,
} from './link-options.js';
import { messageJson } from '../output/output.js';
import { cellText, counted } from '../output/text.js';
import { maskOf } from '../update-mask.js';

interface Settings extends SecurityOptions {
  static?: boolean;
  refuseUpdates?: boolean;
  keepAlive?: ReturnType<(typeof KEEP_ALIVE)[2]>;
}

interface PeerEdits {
  addPeer?: string[];
  removePeer?: string[];
  primary?: string;
}

interface ShareOptions {
  in?: true;
  out?: true;
  filter?: string;
  noFilter?: true;
  refuseUpdates?: true;
  acceptUpdates?: true;
}

type GatewayInit = Omit<MessageInitShape<typeof GatewaySchema>, '$typeName'>;

export const addGatewayCommands: Commands = (program, cli) => {
  const gateway = noun(program, 'gateway', "This Broker's ends of gateways to other territories or clusters");
  for (const add of [addCreate, addList, addShow, addSet, addShare, addPause, addDestroy]) add(gateway, cli);
};

function withSettings(command: Command): Command {
  return withSecurity(command)
    .option('--static <on|off>', 'send every shared event (the default), and not only those subscribed to', onOrOff)
    .option('--refuse-updates <on|off>', "refuse the far end's changes to all shared types", onOrOff)
    .option(...KEEP_ALIVE);
}

function settingsOf(options: Settings): { values: GatewayInit; paths: Record<string, unknown> } {
  const { security, paths } = securityOf(options);
  const { refuseUpdates, keepAlive } = options;
  return {
    values: { security, refuseUpdates, subscribedOnly: options.static === false, keepAlive: keepAlive?.value },
    paths: { ...paths, subscribed_only: options.static, refuse_updates: refuseUpdates, keep_alive: keepAlive },
  };
}

function addCreate(gateway: Command, cli: Cli): void {
  withSettings(gateway.command('create <territory> <BROKER@HOST:PORT...>'))
    .description('Create this end of a gateway. A cluster may name several peers, the primary first')
    .addHelpText('after', examples('waybill gateway create America Boston@boston.example.com:6849'))
    .action(async (remoteTerritory: string, targets: string[], options: Settings) => {
      const wish = { ...settingsOf(options).values, remoteTerritory, peers: targets.map(peerOf) };
      const created = (await cli.service(GatewayService).createGateway({ gateway: wish })).gateway!;
      await report(cli, 'Created', created);
      if (!created.complete) cli.note(`It is incomplete for now. ${created.peers[0].link!.problem}`);
    });
}

function addList(gateway: Command, cli: Cli): void {
  gateway
    .command('list')
    .description("List this Broker's gateways")
    .option('--all', 'list every gateway end of the site, wherever it is')
    .addHelpText('after', examples('waybill gateway list', 'waybill gateway list --all'))
    .action(async ({ all }: { all?: boolean }) => {
      if (all) return listAll(cli);
      const gateways = paged(
        (pageToken) => cli.service(GatewayService).listGateways({ pageToken, pageSize: LIMITS.pageSize }),
        (page) => page.gateways,
      );
      const columns = {
        To: ({ remoteTerritory }: Gateway) => remoteTerritory,
        Peers: ({ peers }: Gateway) => peers.map(({ broker }) => broker),
        State: stateOf,
        Types: ({ sharedTypes }: Gateway) => sharedTypes.length,
        Waiting: ({ queue }: Gateway) => queue!.stats!.length,
        Forwarded: ({ queue }: Gateway) => queue!.stats!.acknowledged!.count,
        Received: ({ queue }: Gateway) => queue!.stats!.forwardsReceived!.count,
        Reaches: ({ reachableTerritories }: Gateway) => reachableTerritories,
      };
      await cli.out.table(GatewaySchema, gateways, columns, 'No gateways.');
    });
}

async function listAll(cli: Cli): Promise<void> {
  const { territories } = await cli.service(TerritoryService).getTopology({});
  const ends = territories.flatMap(({ name, gateways }) => gateways.map((end) => ({ territory: name, end })));
  await cli.out.table<(typeof ends)[number]>(
    ({ territory, end }) => ({ territory, ...messageJson(GatewayOutlineSchema, end) }),
    ends,
    {
      From: ({ territory }) => territory,
      Broker: ({ end }) => end.broker,
      To: ({ end }) => end.remoteTerritory,
      Peer: ({ end }) => end.peer?.broker,
      Complete: ({ end }) => end.complete,
      Primary: ({ end }) => end.primary,
    },
    'No gateways.',
  );
}

function addShow(gateway: Command, cli: Cli): void {
  gateway
    .command('show <territory>')
    .description('Show a gateway with its links, statistics and shared types')
    .addHelpText('after', examples('waybill gateway show America'))
    .action(async (remote: string) => {
      const shown = await read(cli, remote);
      const { pause, peers } = shown;
      await cli.out.detail(GatewaySchema, shown, {
        To: shown.remoteTerritory,
        State: stateOf(shown),
        Paused:
          pause &&
          `by ${pause.identity?.user ?? 'an anonymous caller'} from ${pause.address} at ${cellText(pause.time)}`,
        Suspended: shown.suspension || undefined,
        ...Object.fromEntries(
          peers.map(({ broker, link, active }) => [
            `Peer ${broker}`,
            `${active && peers.length > 1 ? 'active, ' : ''}${linkText(link)}`,
          ]),
        ),
        Reaches: shown.reachableTerritories,
        'Static forwarding': !shown.subscribedOnly,
        'Refuses updates': shown.refuseUpdates,
        'Keep-alive': keepAliveText(shown.keepAlive),
        ...securityDetails(shown.security),
        ...queueDetails(shown.queue!),
      });
      if (cli.json) return;
      await cli.out.lines(['']);
      const columns = {
        'Shared type': ({ type }: SharedType) => type,
        In: ({ acceptPublish }: SharedType) => acceptPublish,
        Out: ({ acceptSubscribe }: SharedType) => acceptSubscribe,
        Filter: ({ filter }: SharedType) => filter,
        Updates: ({ refuseUpdates }: SharedType) => (refuseUpdates || shown.refuseUpdates ? 'refused' : 'taken'),
        Problem: ({ problem }: SharedType) => problem,
      };
      await cli.out.table(SharedTypeSchema, shown.sharedTypes, columns, 'No shared types.');
    });
}

function addSet(gateway: Command, cli: Cli): void {
  withSettings(gateway.command('set <territory>'))
    .description("Change a gateway's settings or its peers")
    .option('--add-peer <BROKER@HOST:PORT>', 'add a peer, or give one new addresses (repeatable)', repeated())
    .option('--remove-peer <broker>', 'remove a peer (repeatable)', repeated())
    .option('--primary <broker>', 'prefer this peer')
    .addHelpText(
      'after',
      examples('waybill gateway set America --static off', 'waybill gateway set West --primary West2'),
    )
    .action(async (remote: string, options: Settings & PeerEdits) => {
      const { values, paths } = settingsOf(options);
      const editsPeers = options.addPeer ?? options.removePeer ?? options.primary;
      const updateMask = maskOf({ ...paths, peers: editsPeers });
      const peers = editsPeers === undefined ? [] : editedPeers(await read(cli, remote), options);
      await report(cli, 'Changed', await update(cli, remote, { ...values, peers }, updateMask.paths));
    });
}

function editedPeers(gateway: Gateway, { addPeer = [], removePeer = [], primary }: PeerEdits): Gateway['peers'] {
  const peers = new Map([...gateway.peers, ...addPeer.map(peerOf)].map((peer) => [peer.broker, peer]));
  for (const name of [...removePeer, ...(primary === undefined ? [] : [primary])]) {
    if (!peers.has(name)) throw new WaybillError('MEMBER_NOT_FOUND', `The gateway has no peer ${quote(name)}.`);
  }
  const kept = [...peers.values()].filter(({ broker }) => !removePeer.includes(broker));
  return kept.sort((a, b) => Number(b.broker === primary) - Number(a.broker === primary));
}

function editedShare(before: SharedType, options: ShareOptions): SharedType {
  const share = { ...before, filter: options.noFilter ? '' : (options.filter ?? before.filter) };
  if (options.in ?? options.out) {
    share.acceptPublish = options.in ?? false;
    share.acceptSubscribe = options.out ?? false;
  }
  if (options.refuseUpdates ?? options.acceptUpdates) share.refuseUpdates = options.refuseUpdates ?? false;
  if (!share.acceptSubscribe && options.filter === undefined) share.filter = '';
  return share;
}

function addShare(gateway: Command, cli: Cli): void {
  // As a negation it would overwrite --filter, where giving both must be an error.
  const noFilter = Object.assign(new Option('--no-filter', 'remove the filter'), { negate: false });
  gateway
    .command('share <territory> <type...>')
    .description(
      'Say how event types may cross this end. A new share goes both ways; an existing one keeps what is not named',
    )
    .option('--in', 'let their events in (accept_publish), and not out unless --out is given')
    .option('--out', 'let their events out (accept_subscribe), and not in unless --in is given')
    .option('--filter <expression>', 'let out only the events that match', oneFilter)
    .addOption(noFilter.conflicts('filter'))
    .option('--refuse-updates', "refuse the far end's changes to these types")
    .addOption(new Option('--accept-updates', "take the far end's changes to these types").conflicts('refuseUpdates'))
    .addHelpText(
      'after',
      examples(
        `waybill gateway share America Shop::Order --out --filter 'country = "US"'`,
        'waybill gateway share Europe Shop::Order --in',
      ),
    )
    .action(async (remote: string, types: string[], options: ShareOptions) => {
      const shares = new Map((await read(cli, remote)).sharedTypes.map((share) => [share.type, share]));
      const filtered = types.filter((type) => shares.get(type)?.filter);
      for (const type of types) {
        const before =
          shares.get(type) ?? create(SharedTypeSchema, { type, acceptPublish: true, acceptSubscribe: true });
        shares.set(type, editedShare(before, options));
      }
      const changed = await update(cli, remote, { sharedTypes: [...shares.values()] }, ['shared_types']);
      await report(cli, `Shared ${counted(types.length, 'type')} over`, changed);
      for (const type of filtered.filter((each) => !options.noFilter && !shares.get(each)!.acceptSubscribe))
        cli.note(`warning: The filter of ${quote(type)} was removed, since only a type that is let out can have one.`);
      for (const { type, problem } of changed.sharedTypes)
        if (problem && types.includes(type)) cli.note(`warning: ${type}: ${problem}`);
    });

  gateway
    .command('unshare <territory> <type...>')
    .description('Stop event types from crossing this end')
    .addHelpText('after', examples('waybill gateway unshare America Shop::Order'))
    .action(async (remote: string, types: string[]) => {
      const before = (await read(cli, remote)).sharedTypes;
      const stranger = types.find((name) => !before.some(({ type }) => type === name));
      if (stranger !== undefined)
        throw new WaybillError('EVENT_TYPE_NOT_FOUND', `The gateway does not share ${quote(stranger)}.`);
      const sharedTypes = before.filter(({ type }) => !types.includes(type));
      await report(
        cli,
        `Took ${counted(types.length, 'type')} off`,
        await update(cli, remote, { sharedTypes }, ['shared_types']),
      );
    });
}

function addPause(gateway: Command, cli: Cli): void {
  const verbs = [
    ['pause', 'Paused', 'pauseGateway', 'Stop sending events. They are queued meanwhile, and events still come in'],
    ['resume', 'Resumed', 'resumeGateway', 'End a pause'],
  ] as const;
  for (const [verb, done, rpc, description] of verbs) {
    gateway
      .command(`${verb} <territory>`)
      .description(description)
      .addHelpText('after', examples(`waybill gateway ${verb} America`))
      .action(async (remoteTerritory: string) =>
        report(cli, done, (await cli.service(GatewayService)[rpc]({ remoteTerritory })).gateway!),
      );
  }
}

function addDestroy(gateway: Command, cli: Cli): void {
  gateway
    .command('destroy <territory>')
    .description('Destroy this end of a gateway, with the events that wait in it')
    .addHelpText('after', examples('waybill gateway destroy America --yes'))
    .action(async (remoteTerritory: string) => {
      const { stats, deadLetters } = (await read(cli, remoteTerritory)).queue!;
      const title = `the gateway to ${quote(remoteTerritory)}`;
      await cli.confirm(`Destroy ${title}, with ${counted(stats!.length + deadLetters!.length, 'event')}?`);
      const { discardedEvents } = await cli.service(GatewayService).deleteGateway({ remoteTerritory });
      await cli.out.result(`Destroyed ${title}, with ${counted(discardedEvents, 'event')}.`, {
        remoteTerritory,
        discardedEvents,
      });
    });
}

function peerOf(target: string): Gateway['peers'][number] {
  const peer = create(GatewayPeerSchema, brokerAddress(target));
  if (peer.broker) return peer;
  throw new WaybillError('INVALID_ARGUMENT', `${quote(target)} names no Broker. Write BROKER@HOST:PORT.`);
}

function stateOf({ complete, pause, suspension, peers }: Gateway): string {
  const link = stateText((peers.find(({ active }) => active) ?? peers[0]).link);
  return [complete ? link : 'incomplete', pause && 'paused', suspension && 'suspended'].filter(Boolean).join(', ');
}

async function read(cli: Cli, remoteTerritory: string): Promise<Gateway> {
  return (await cli.service(GatewayService).getGateway({ remoteTerritory })).gateway!;
}

async function update(cli: Cli, remoteTerritory: string, values: GatewayInit, paths: string[]): Promise<Gateway> {
  return (
    await cli.service(GatewayService).updateGateway({ gateway: { ...values, remoteTerritory }, updateMask: { paths } })
  ).gateway!;
}

function report(cli: Cli, verb: string, gateway: Gateway): Promise<void> {
  return cli.out.result(
    `${verb} the gateway to ${quote(gateway.remoteTerritory)}.`,
    messageJson(GatewaySchema, gateway),
  );
}
