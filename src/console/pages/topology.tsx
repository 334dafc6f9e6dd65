import type { VNode } from 'preact';
import type { Gateway } from '../../../gen/ts/waybill/v1/gateway_pb.js';
import { type ForwardingQueue, LinkState, type LinkStatus } from '../../../gen/ts/waybill/v1/link_pb.js';
import { api, listAll, unless } from '../api.js';
import { duration, number, short, who, words } from '../format.js';
import { useLoad } from '../loading.js';
import { link } from '../route.js';
import { layOut, type PlacedTerritory } from '../site-layout.js';
import { type LinkLook, SitePicture } from '../site-picture.js';
import { Badge, Card, Heading, type Tone } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';

interface LinkRow {
  readonly kind: 'Member' | 'Gateway' | 'Left behind';
  readonly name: string;
  readonly state: string;
  readonly tone: Tone;
  readonly problem: string;
  readonly queue?: ForwardingQueue;
}

const TONES: Partial<Record<LinkState, Tone>> = { [LinkState.UP]: 'good', [LinkState.DOWN]: 'bad' };

const COLUMNS: readonly Column<LinkRow>[] = [
  {
    label: 'To',
    cell: ({ name, queue }) => (queue?.stats ? <a href={link('queues', queue.stats.name)}>{name}</a> : name),
  },
  { label: 'Kind', style: 'minor muted', cell: ({ kind }) => kind },
  { label: 'State', cell: ({ state, tone }) => <Badge tone={tone}>{state}</Badge> },
  { label: 'Waiting', style: 'number', cell: ({ queue }) => number(queue?.stats?.length) },
  { label: 'Oldest', style: 'number minor', cell: ({ queue }) => duration(queue?.stats?.oldestAge) || '–' },
  {
    label: 'Refused',
    style: 'number minor',
    cell: ({ queue }) =>
      queue?.deadLetters?.length ? (
        <a href={link('queues', queue.deadLetters.name)}>{number(queue.deadLetters.length)}</a>
      ) : (
        '0'
      ),
  },
  { label: 'Problem', style: 'prose', cell: ({ problem }) => problem },
];

export function TopologyPage(): VNode {
  const loaded = useLoad(loadSite, []);
  return (
    <>
      <Heading title="Topology" about="Territories and gateways, as this Broker sees them." />
      <Wait for={loaded}>
        {({ site, links }) => (
          <>
            <Card>
              {site.length > 0 ? (
                <SitePicture
                  site={site}
                  lookOf={(kind, name) => lookOf(links.find((row) => row.kind === kind && row.name === name))}
                />
              ) : (
                <Empty title="This Broker stands alone">
                  It is in no territory or cluster. <code>waybill territory create</code> starts one.
                </Empty>
              )}
            </Card>
            {links.length > 0 && (
              <Card title="Links of this Broker">
                <Table rows={links} columns={COLUMNS} keyOf={({ kind, name }) => `${kind} ${name}`} empty={<></>} />
              </Card>
            )}
          </>
        )}
      </Wait>
    </>
  );
}

function lookOf(row: LinkRow | undefined): LinkLook | undefined {
  const waiting = Number(row?.queue?.stats?.length ?? 0);
  return row && { tone: row.tone, label: waiting > 0 ? `${row.state} · ${short(waiting)}` : row.state };
}

async function loadSite(signal: AbortSignal): Promise<{ site: PlacedTerritory[]; links: LinkRow[] }> {
  const options = { signal };
  const queues = await listAll(
    (paging) => api.territory.listForwardingQueues(paging, options),
    (page) => page.queues,
  );
  const abandoned = queues.filter((queue) => queue.abandoned).map(abandonedRow);
  const home = (await api.territory.getTerritory({}, options).catch(unless('NOT_FEDERATED')))?.territory;
  if (!home) return { site: [], links: abandoned };

  const { territories } = await api.territory.getTopology({}, options);
  const members = await listAll(
    (paging) => api.territory.listMembers(paging, options),
    (page) => page.members,
  );
  const gateways = await listAll(
    (paging) => api.gateways.listGateways(paging, options),
    (page) => page.gateways,
  );
  const memberRows = members
    .filter(({ local }) => !local)
    .map((member): LinkRow => ({ kind: 'Member', name: member.name, queue: member.queue, ...stateOf(member.link) }));
  return {
    site: layOut(territories, home.name, members.find(({ local }) => local)?.name ?? ''),
    links: [...memberRows, ...gateways.map(gatewayRow), ...abandoned],
  };
}

function stateOf(status: LinkStatus | undefined): Pick<LinkRow, 'state' | 'tone' | 'problem'> {
  const { state = LinkState.CONNECTING, problem = '' } = status ?? {};
  return { state: words(LinkState, state), tone: TONES[state] ?? 'warn', problem };
}

function gatewayRow({ remoteTerritory: name, peers, pause, suspension, queue }: Gateway): LinkRow {
  const row: LinkRow = {
    kind: 'Gateway',
    name,
    queue,
    ...stateOf((peers.find(({ active }) => active) ?? peers[0])?.link),
  };
  if (suspension) return { ...row, state: 'Suspended', tone: 'bad', problem: suspension };
  return pause
    ? { ...row, state: 'Paused', tone: 'warn', problem: `Paused by ${who(pause.identity)} at ${pause.address}.` }
    : row;
}

function abandonedRow(queue: ForwardingQueue): LinkRow {
  const problem = 'Its member or gateway is gone. It keeps its events until it is deleted.';
  return { kind: 'Left behind', name: queue.stats?.name ?? '', state: 'Abandoned', tone: 'warn', problem, queue };
}
