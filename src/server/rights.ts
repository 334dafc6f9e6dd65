import { create, type MessageInitShape } from '@bufbuild/protobuf';
import type { ClientGroup } from '../../gen/ts/waybill/v1/client_group_pb.js';
import { type Client, ConnectionSchema } from '../../gen/ts/waybill/v1/client_pb.js';
import { type Acl, type Identity, IdentitySchema } from '../../gen/ts/waybill/v1/common_pb.js';
import type { LinkSecurity } from '../../gen/ts/waybill/v1/link_pb.js';
import { type Right, RightKind, RightSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { ADMIN_GROUP } from '../broker/catalog/catalog.js';
import { realmOf } from '../broker/clients/admission.js';
import type { FederatedBroker as Broker } from '../federation/federation.js';
import { isEmptyAcl, isOwner, matchIn } from '../security/acl.js';
import { isRefusal } from '../security/audit.js';
import type { Caller } from '../security/caller.js';
import { describeCertificate } from '../security/certificates.js';
import { isDistinguished } from '../security/distinguished-name.js';
import type { Security } from './security.js';

const TYPES_NAMED = 100;

type Grant = Omit<Extract<MessageInitShape<typeof RightSchema>, { $typeName?: undefined }>, 'identity'>;

/** What a user may do. Each right is found by asking the rule that enforces it, for a caller made up to be that user. */
export function rightsOf(
  security: Security,
  brokers: readonly Broker[],
  wanted: Identity,
  claimed: readonly string[],
): Right[] {
  return authenticatorsOf(security, wanted).flatMap((authenticator) => {
    const identity = create(IdentitySchema, { user: wanted.user, authenticator });
    const issuer = security.issuers.named(authenticator)?.settings;
    const account = security.users.named(wanted.user).find((each) => each.authenticator === authenticator);
    const caller: Caller = {
      connection: create(ConnectionSchema, { identity, tlsVersion: 'TLS' }),
      // A token may claim one, and the right's condition says so.
      accessLabel: issuer ? issuer.labelClaim : (account?.accessLabel ?? ''),
      claimedGroups: issuer ? claimed : [],
    };
    const grants = [
      ...onServer(security, caller),
      ...brokers.flatMap((broker) => [...onBroker(security, broker, caller)]),
    ];
    return grants.map((grant) => create(RightSchema, { ...grant, identity }));
  });
}

/** Those that could vouch for a user, narrowed to the one that is asked about. */
function authenticatorsOf({ users, saved, tls }: Security, { user, authenticator }: Identity): string[] {
  // An intermediate authority need not be in the trust store.
  if (isDistinguished(user) && isDistinguished(authenticator)) return [authenticator];
  const authorities = isDistinguished(user) ? (tls?.trust?.authorities ?? []) : [];
  const all = new Set([
    ...users.named(user).map((account) => account.authenticator),
    ...authorities.map((authority) => describeCertificate(authority).subject),
    ...(authorities.length > 0 && !authenticator ? [] : saved.issuers.map(({ name }) => name)),
  ]);
  const found = [...all].filter((name) => !authenticator || name === authenticator);
  if (found.length > 0) return found;
  const place = authenticator
    ? `${quote(authenticator)} is no authenticator that`
    : 'No user file, token issuer or authority';
  const message = `${place} can vouch for ${quote(user)}, so that user cannot sign in.`;
  throw new WaybillError('USER_NOT_FOUND', message, { name: user.slice(0, 300) });
}

function* onServer({ roles, saved }: Security, caller: Caller): Generator<Grant> {
  if (roles.holds(caller, 'server-admin')) {
    const open = isEmptyAcl(saved.adminAcl) ? 'there is no admin ACL' : 'the server runs with --recovery';
    yield { kind: RightKind.ADMINISTER_SERVER, reason: entryIn('the admin ACL', saved.adminAcl, caller) ?? open };
  }
  const reason = entryIn('the monitor ACL', saved.monitorAcl, caller);
  if (reason) yield { kind: RightKind.MONITOR, reason };
}

function* onBroker({ roles }: Security, broker: Broker, caller: Caller): Generator<Grant> {
  const { catalog, name: where } = broker;
  const realm = realmOf(broker);
  const appointed = entryIn(`the ACL of ${quote(ADMIN_GROUP)}`, realm.adminAcl, caller);
  if (appointed) yield { kind: RightKind.ADMINISTER_BROKER, broker: where, reason: appointed };
  const administers = roles.holds(caller, 'broker-admin', realm);
  const asAdministrator = 'it has no ACL, and admits administrators';

  for (const group of catalog.groups()) {
    if (group.name === ADMIN_GROUP || !isAdmitted(broker, caller, group, undefined)) continue;
    const open = roles.closedGroups ? asAdministrator : 'it has no ACL, and admits anyone';
    const onlyOwn = isEmptyAcl(group.acl) && !administers && roles.holds(caller, 'monitor');
    yield {
      kind: RightKind.USE_GROUP,
      broker: where,
      name: group.name,
      reason: entryIn('its ACL', group.acl, caller) ?? open,
      condition: listed(
        group.encryptionRequired && 'TLS',
        group.accessLabelRequired && 'an access label',
        onlyOwn && 'only clients of its own',
      ),
      canPublish: group.canPublish.slice(0, TYPES_NAMED),
      canSubscribe: group.canSubscribe.slice(0, TYPES_NAMED),
    };
  }
  for (const client of catalog.clients()) {
    const owns = client.owner && isOwner(client.owner, caller.connection.identity);
    if (!owns || !isAdmitted(broker, caller, catalog.requireGroup(client.group), client)) continue;
    yield { kind: RightKind.USE_CLIENT, broker: where, name: client.id, reason: 'it is the owner' };
  }
  for (const [name, security] of linksOf(broker)) {
    const reason =
      isEmptyAcl(security?.acl) && administers ? asAdministrator : entryIn('its ACL', security?.acl, caller);
    const condition = security?.certificateRequired
      ? 'a client certificate'
      : security?.encryptionRequired
        ? 'TLS'
        : '';
    if (reason) yield { kind: RightKind.LINK, broker: where, name, reason, condition };
  }
}

function isAdmitted({ admission }: Broker, caller: Caller, group: ClientGroup, client: Client | undefined): boolean {
  try {
    admission.admit(caller, group, client);
    return true;
  } catch (error) {
    if (isRefusal(error)) return false;
    throw error;
  }
}

/** By the name of the territory: the Broker's own, and those beyond its gateways. */
function linksOf(broker: Broker): Map<string, LinkSecurity | undefined> {
  const { metadata, routes } = broker.federation;
  const links = new Map(routes.gateways().map(({ gateway }) => [gateway!.remoteTerritory, gateway!.security]));
  return metadata.membership ? links.set(metadata.membership.territory!.name, metadata.security) : links;
}

/** As in `the admin ACL has the user "ops" and the authenticator "local"`. Nothing if the ACL does not name the caller. */
function entryIn(title: string, acl: Acl | undefined, { connection, claimedGroups = [] }: Caller): string | undefined {
  const match = matchIn(acl, connection.identity, claimedGroups);
  if (!match) return undefined;
  const entries = { user: match.user, 'claimed group': match.claimedGroup, authenticator: match.authenticator };
  return `${title} has ${listed(...Object.entries(entries).map(([kind, entry]) => entry && `the ${kind} ${quote(entry)}`))}`;
}

function listed(...parts: (string | false | undefined)[]): string {
  return parts.filter(Boolean).join(' and ');
}
