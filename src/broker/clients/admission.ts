import { equals } from '@bufbuild/protobuf';
import type { ClientGroup } from '../../../gen/ts/waybill/v1/client_group_pb.js';
import type { Client } from '../../../gen/ts/waybill/v1/client_pb.js';
import { type Acl, AclSchema } from '../../../gen/ts/waybill/v1/common_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { admits, checkAcl, describeAcl, describeIdentity, isEmptyAcl, isOwner } from '../../security/acl.js';
import type { Refusals } from '../../security/audit.js';
import type { Caller } from '../../security/caller.js';
import type { Gate } from '../../security/gate.js';
import { denial, type Realm, type Roles } from '../../security/roles.js';
import type { Browser } from '../browsers/browser.js';
import { ADMIN_GROUP, type Catalog, type Diff, type Edit } from '../catalog/catalog.js';
import type { ChangeLock } from '../catalog/change-lock.js';
import type { Participant } from '../catalog/diff.js';
import type { Clients } from './clients.js';
import { OpenGroupWarnings } from './open-groups.js';
import type { Session } from './session.js';

/** What a Broker needs of its server's security. */
export interface Authorities {
  readonly gate: Gate;
  readonly roles: Roles;
  readonly refusals: Refusals;
  onChange(watcher: () => void): () => void;
  /** Has every session and running call judged again. */
  review(): void;
}

/** How much of a Broker is open to a caller, whatever groups admit it. */
export type Standing = 'administrator' | 'monitor' | 'ordinary';

export interface AdmissionParts {
  readonly name: string;
  readonly browsers: { all(): Iterable<Browser> };
  readonly catalog: Catalog;
  readonly changeLock: ChangeLock;
  readonly clients: Clients;
  readonly log: Log;
  readonly sessions: { all(): Iterable<Session> };
}

export function realmOf({ name, catalog }: Pick<AdmissionParts, 'name' | 'catalog'>): Realm {
  return { name, adminAcl: catalog.group(ADMIN_GROUP)?.acl };
}

/** Holds a Broker's clients to their groups' rules and their owners, when a session opens and for as long as it lives. */
export class Admission implements Participant {
  private readonly warnings: OpenGroupWarnings;

  constructor(
    private readonly broker: AdmissionParts,
    private readonly authorities: Authorities,
  ) {
    this.warnings = new OpenGroupWarnings(broker, authorities.roles);
  }

  /** Judges sessions and locks again whenever the server's rules change, until the returned function is called. */
  follow(): () => void {
    this.warnings.serverChanged();
    return this.authorities.onChange(() => {
      this.warnings.serverChanged();
      this.review(this.broker.sessions.all());
      this.reviewPrivileges();
    });
  }

  standingOf(caller: Caller): Standing {
    const { roles } = this.authorities;
    if (roles.holds(caller, 'broker-admin', realmOf(this.broker))) return 'administrator';
    return roles.holds(caller, 'monitor') ? 'monitor' : 'ordinary';
  }

  /** Throws unless a caller may create a client in a group, or use the client if there is one. */
  admit(caller: Caller, group: ClientGroup, client: Client | undefined): void {
    const { roles } = this.authorities;
    const { identity, tlsVersion } = caller.connection;
    const subject = (): string => `The client group ${quote(group.name)}`;
    if (group.name === ADMIN_GROUP) roles.require(caller, 'broker-admin', subject(), realmOf(this.broker));
    else if (!admits(group.acl, identity, caller.claimedGroups))
      throw denial(caller, `${subject()} is for those on its ACL`);
    else if (roles.closedGroups && isEmptyAcl(group.acl) && this.standingOf(caller) !== 'administrator') {
      throw denial(caller, `${subject()} has no ACL, so on this server it is for administrators`);
    }
    if (group.encryptionRequired && !tlsVersion) {
      throw new WaybillError('ENCRYPTION_REQUIRED', `${subject()} requires encryption. Connect to the TLS port.`);
    }
    if (group.accessLabelRequired && !caller.accessLabel) {
      throw denial(caller, `${subject()} is for users who have an access label`);
    }
    if (client?.owner?.user && !isOwner(client.owner, identity) && !roles.appoints(caller, realmOf(this.broker))) {
      throw denial(caller, `The client ${quote(client.id)} is for its owner`);
    }
    // A monitor is promised no payload and no change, and a missing ACL must not grant it either.
    if (client && !client.owner?.user && isEmptyAcl(group.acl) && this.standingOf(caller) === 'monitor') {
      const cure = `Make it the client's owner, or put it on the ACL of the group ${quote(group.name)}`;
      const message = `The monitor ${describeIdentity(identity)} may not use the client ${quote(client.id)}. ${cure}.`;
      throw new WaybillError('PERMISSION_DENIED', message);
    }
  }

  /** Holds a call that carries a session's token to the same rules. A newer bearer token or password renews the session. */
  admitTo({ client, caller: opener }: Session, caller: Caller): void {
    this.admit(caller, client.group, client.record);
    this.authorities.gate.renew(opener, caller);
  }

  check({ groups, clients, caller, force }: Diff): void {
    for (const { before, after } of clients) if (caller && after && !before) this.checkNewId(caller, after.id);
    for (const { after } of groups.filter(changesAcl)) {
      checkAcl(after?.acl, 'acl');
      if (after?.name !== ADMIN_GROUP || !caller || force) continue;
      if (this.authorities.roles.holds(caller, 'broker-admin', { name: this.broker.name, adminAcl: after.acl }))
        continue;
      const who = describeIdentity(caller.connection.identity);
      const message = `With that ACL, ${who} would no longer administer the Broker. Force it if that is meant.`;
      throw new WaybillError('WOULD_LOCK_OUT', message, { field: 'acl' });
    }
  }

  applied({ groups, clients }: Diff): void {
    const { broker, authorities } = this;
    for (const { before, after } of groups.filter(changesAcl)) {
      if (before && after)
        broker.log.info('ACL_CHANGED', `The ACL of ${quote(after.name)} is now: ${describeAcl(after.acl)}.`);
    }
    this.warnings.groupsChanged(groups);
    if (groups.some(changesRules)) return authorities.review();
    for (const { before, after } of clients) {
      if (before && after && before.owner !== after.owner) this.review(broker.clients.find(after.id)?.sessions ?? []);
    }
  }

  review(sessions: Iterable<Session>): void {
    const { gate, refusals } = this.authorities;
    for (const session of [...sessions]) {
      const { caller, client } = session;
      try {
        const refusal = gate.refusalOf(caller);
        if (refusal) throw refusal;
        this.admit(caller, client.group, client.record);
      } catch (thrown) {
        const error = WaybillError.from(thrown);
        refusals.record(caller.connection, `its session on ${quote(client.id)}`, error);
        session.end(error);
      }
    }
  }

  /** A session in an ordinary group outlives its caller's role, but what it took as an administrator does not. */
  private reviewPrivileges(): void {
    const { browsers, changeLock } = this.broker;
    for (const browser of [...browsers.all()]) {
      const { locked, destination, actor } = browser;
      if ((locked || destination !== actor.session?.client) && this.standingOf(actor.caller) !== 'administrator')
        browser.close('its caller no longer administers the Broker');
    }
    const { holder } = changeLock;
    if (holder && this.standingOf(holder.caller) !== 'administrator') changeLock.release(holder);
  }

  /** A dead-letter client gets events whatever its own group may receive, so not just anyone may take its id. */
  private checkNewId(caller: Caller, id: string): void {
    const { broker } = this;
    if (this.authorities.roles.holds(caller, 'broker-admin', realmOf(broker))) return;
    if (broker.catalog.takesDeadLetters(id))
      throw denial(caller, `Creating the dead-letter client ${quote(id)} is for administrators`);
  }
}

function changesAcl({ before, after }: Edit<ClientGroup>): boolean {
  const [old, next]: (Acl | undefined)[] = [before?.acl, after?.acl];
  return old && next ? !equals(AclSchema, old, next) : old !== next;
}

function changesRules({ before, after }: Edit<ClientGroup>): boolean {
  if (!before || !after) return false;
  return (
    changesAcl({ before, after }) ||
    before.encryptionRequired !== after.encryptionRequired ||
    before.accessLabelRequired !== after.accessLabelRequired
  );
}
