import type { VNode } from 'preact';
import type { OpenGroups, SecurityStatus } from '../../../gen/ts/waybill/v1/security_pb.js';
import type { GetSecurityStatusResponse } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { api } from '../api.js';
import { counted, moment, who } from '../format.js';
import { SLOW_REFRESH_MS, useLoad } from '../loading.js';
import { Callout } from '../queue/diagnosis.js';
import { Card, FactCard, Heading, Links } from '../ui/layout.js';
import { Empty, Wait } from '../ui/states.js';
import { type Column, Table } from '../ui/table.js';

const COLUMNS: readonly Column<OpenGroups>[] = [
  { label: 'Broker', cell: ({ broker }) => broker },
  {
    label: 'Groups',
    style: 'prose',
    cell: ({ broker, names, count }) => <Links page="groups" broker={broker} names={names} total={count} />,
  },
];

export function SecurityPage(): VNode {
  const loaded = useLoad((signal) => api.security.getSecurityStatus({}, { signal }), [], SLOW_REFRESH_MS);
  return (
    <>
      <Heading title="Security" about="Who is let in, and which client groups admit all of them." />
      <Wait for={loaded}>
        {(access) => (
          <>
            <Warnings status={access.status!} />
            <Open groups={access.openGroups.filter(({ count }) => count > 0)} />
            <div class="halves top">
              <FactCard title="This server" of={serverFacts(access.status!)} />
              <FactCard title="You" of={callerFacts(access)} />
            </div>
          </>
        )}
      </Wait>
    </>
  );
}

function Warnings({ status: { adminAclSet, recovery, tlsError } }: { status: SecurityStatus }): VNode {
  const why = recovery
    ? 'It was started for recovery, which sets the admin ACL aside.'
    : 'It has no admin ACL. On its machine, "waybill secure" sets one up, with TLS.';
  return (
    <>
      {(!adminAclSet || recovery) && <Callout tone="warn" title="Every caller administers this server" text={why} />}
      {tlsError && <Callout tone="bad" title="The TLS settings are not in force" text={tlsError} />}
    </>
  );
}

function Open({ groups }: { groups: OpenGroups[] }): VNode {
  const total = groups.reduce((sum, { count }) => sum + count, 0);
  return (
    <Card title="Open groups">
      {total > 0 && (
        <p class="padded">
          Anyone whom the server lets in can publish and receive through {counted(total, 'group')}. To close one, edit
          it and add <code>{'acl { users = { "alice" }; }'}</code>.
        </p>
      )}
      <Table
        rows={groups}
        columns={COLUMNS}
        keyOf={({ broker }) => broker}
        empty={<Empty title="No group is open" />}
      />
    </Card>
  );
}

function serverFacts(status: SecurityStatus): Record<string, string | undefined> {
  const ways = {
    passwords: status.basicAuthEnabled,
    tokens: status.tokensEnabled,
    certificates: status.mutualTlsAddress,
  };
  return {
    'Without credentials': status.anonymousAllowed ? 'Let in' : 'Refused',
    'Signs in by': Object.entries(ways)
      .flatMap(([way, on]) => (on ? way : []))
      .join(', '),
    'Groups without an ACL': status.closedGroups ? 'Admit only administrators' : 'Admit anyone',
    'Without TLS': status.plainAddress || 'Closed',
    TLS: status.tlsAddress || 'Off',
    'Mutual TLS': status.mutualTlsAddress,
    Certificate: status.certificate && `${status.certificate.subject}, until ${moment(status.certificate.endTime)}`,
  };
}

function callerFacts({
  caller,
  serverAdmin,
  monitor,
  administeredBrokers,
}: GetSecurityStatusResponse): Record<string, string | undefined> {
  return {
    User: who(caller?.identity),
    'Signed in by': caller?.authProtocol,
    Connection: caller?.tlsVersion || 'Not encrypted',
    Administers: serverAdmin ? 'The whole server' : administeredBrokers.join(', ') || 'Nothing',
    Monitors: monitor ? 'The whole server' : undefined,
  };
}
