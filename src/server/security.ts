import { getFips } from 'node:crypto';
import { create, equals, fromBinary, toBinary } from '@bufbuild/protobuf';
import { SecurityRecordSchema } from '../../gen/ts/waybill/storage/v1/security_pb.js';
import {
  type SecuritySettings,
  SecuritySettingsSchema,
  type SecurityStatus,
  SecurityStatusSchema,
  TlsSettingsSchema,
} from '../../gen/ts/waybill/v1/security_pb.js';
import { type Clock, every } from '../base/clock.js';
import { messageOf, quote, WaybillError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { admits, describeAcl, describeIdentity, isEmptyAcl } from '../security/acl.js';
import { Refusals } from '../security/audit.js';
import type { Caller } from '../security/caller.js';
import { describeCertificate } from '../security/certificates.js';
import { ConfigFolder } from '../security/config-folder.js';
import { Verifier } from '../security/verifier.js';
import { Gate } from '../security/gate.js';
import { Issuers } from '../security/issuers.js';
import { Roles } from '../security/roles.js';
import { defineSecuritySettings } from '../security/settings.js';
import { Tls } from '../security/tls.js';
import { faultUnder } from '../security/tokens.js';
import { Users } from '../security/users.js';
import { key } from '../store/keys.js';
import type { Store } from '../store/store.js';
import type { Credentials } from '../transport/credentials.js';
import { Mutex } from '../base/mutex.js';
import { type PortKind, Ports } from './ports.js';

/** How often open connections are checked for certificates that have expired. */
const REVIEW_MS = 60_000;
const DAY_MS = 86_400_000;
const EXPIRY_WARNING_MS = 30 * DAY_MS;

export interface SecurityOptions {
  readonly configFolder: string;
  /** An address of the server that other machines can reach, if it has one. */
  readonly exposedAt?: string;
  readonly allowAnonymous: boolean;
  /** Whether the server's ACLs are set aside for this run, and its plain port is open. */
  readonly recovery?: boolean;
}

export interface SecurityChange {
  /** Unset when the server changes itself. */
  readonly caller?: Caller;
  readonly force?: boolean;
  readonly dryRun?: boolean;
  /** `reload` reads the TLS files again even if the settings stay, and `save` leaves what is in force alone. */
  readonly tls?: 'reload' | 'save';
}

/** A server's security settings, and their effect on it. */
export class Security {
  readonly folder: ConfigFolder;
  readonly users: Users;
  readonly issuers: Issuers;
  readonly gate: Gate;
  readonly roles: Roles;
  readonly refusals: Refusals;
  readonly ports = new Ports();
  /** With their passwords. */
  saved = create(SecuritySettingsSchema);
  /** What is in force. */
  tls: Tls | undefined;
  private readonly verifier: Verifier;
  private tlsError = '';
  private store?: Store;
  private timers: (() => void)[] = [];
  private readonly mutex = new Mutex();
  private readonly watchers = new Set<() => void>();

  constructor(
    private readonly options: SecurityOptions,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.folder = new ConfigFolder(options.configFolder);
    this.users = new Users(this.folder, clock);
    const parts = { folder: this.folder, users: this.users, clock, log, review: () => this.review() };
    this.issuers = new Issuers(parts);
    this.verifier = new Verifier({ ...parts, issuers: this.issuers });
    this.gate = new Gate(this, this.verifier, clock);
    this.roles = new Roles(() => (options.recovery ? {} : this.saved));
    this.refusals = new Refusals(log, clock);
  }

  get anonymousAllowed(): boolean {
    return this.options.allowAnonymous || !this.options.exposedAt;
  }

  get plainAllowed(): boolean {
    return this.portsFor(this.tls).includes('plain');
  }

  /** What this server shows and trusts when it calls another. Without TLS, its password crosses only loopback. */
  credentials({ tls }: { tls: boolean }): Credentials & { trustDigest?: string } {
    // A backup or an export brings a login without its password. Trying it would have the peer slow down this host.
    const { user, password } = this.saved.login?.password ? this.saved.login : { user: undefined, password: undefined };
    const { context, trust } = (tls && this.tls) || {};
    return { user, password, tls, secureContext: context, trustDigest: trust?.digest };
  }

  async open(store: Store): Promise<void> {
    const stored = await store.get(key('security'));
    this.saved = (stored && fromBinary(SecurityRecordSchema, stored).settings) ?? create(SecuritySettingsSchema);
    this.store = store;
    await this.users.load();
    this.issuers.activate(this.issuers.draft(this.saved.issuers));
    // A configuration file that is applied at the start may yet put it right.
    await this.load(this.saved).then(
      (tls) => this.activate(tls),
      (error: unknown) => Object.assign(this, { tls: undefined, tlsError: messageOf(error) }),
    );
  }

  /** Refuses a start that would leave the server open to all or closed to all, and opens its ports. */
  async start(): Promise<void> {
    const { exposedAt, recovery } = this.options;
    if (exposedAt && !this.anonymousAllowed && !this.roles.secured) throw unguarded(exposedAt);
    if (this.tlsError && this.saved.tls?.plainPortOff && !recovery) {
      throw new WaybillError('INVALID_TLS_CONFIG', `${this.tlsError} Mend the file, or start with --recovery.`);
    }
    if (this.tlsError) this.log.alert('TLS_FAILED', `The TLS ports are closed. ${this.tlsError}`);
    if (this.saved.login?.password === '') {
      const text = `The server's login as ${quote(this.saved.login.user)} has no password, so it is not used.`;
      this.log.warning('LOGIN_INCOMPLETE', `${text} Give it one with "waybill security login".`);
    }
    if (recovery)
      this.log.alert('RECOVERY', 'Every caller administers this server until it restarts without --recovery.');
    await this.ports.open(this.portsFor(this.tls));
    this.ports.keepOnly(this.portsFor(this.tls));
  }

  /** Waits for the change that is under way, and takes no more. */
  close(): Promise<void> {
    return this.mutex.run(() => {
      this.store = undefined;
      for (const cancel of this.timers.splice(0)) cancel();
      this.issuers.activate([]);
      this.verifier.stop();
      this.ports.keepOnly(['plain']);
    });
  }

  /** Checks and saves what `edit` makes of the settings, and puts it in force. */
  update(edit: (saved: SecuritySettings) => SecuritySettings, change: SecurityChange = {}): Promise<void> {
    return this.change(async (store) => {
      const [before, next] = [this.saved, defineSecuritySettings(edit(this.saved))];
      const sameTls =
        before.tls && next.tls ? equals(TlsSettingsSchema, before.tls, next.tls) : before.tls === next.tls;
      const checked = sameTls && !change.tls ? this.tls : await this.load(next);
      this.checkWayIn(next, checked, change);
      const issuers = this.issuers.draft(next.issuers);
      // A server that applies its own file at the start must not depend on an issuer being up.
      await this.issuers.check(issuers, { mustAnswer: change.caller !== undefined && !change.force });
      if (change.dryRun) return;
      const tls = change.tls === 'save' ? this.tls : checked;
      await this.switchTo(tls, async () => {
        const value = toBinary(SecurityRecordSchema, create(SecurityRecordSchema, { settings: next }));
        await store.write([{ kind: 'put', key: key('security'), value }]);
        this.saved = next;
        this.issuers.activate(issuers);
        if (!next.tls) this.tlsError = '';
      });
      for (const [name, field] of [
        ['admin', 'adminAcl'],
        ['monitor', 'monitorAcl'],
      ] as const) {
        const [old, now] = [before, next].map((settings) => describeAcl(settings[field]));
        if (old !== now) this.log.info('ACL_CHANGED', `The server's ${name} ACL is now: ${now}.`);
      }
      if (before.closedGroups !== next.closedGroups) {
        const whom = next.closedGroups ? 'only administrators' : 'every caller';
        this.log.info('ACL_CHANGED', `A client group without an ACL now admits ${whom}.`);
      }
    });
  }

  /** The users come first, so that a faulty certificate does not keep someone in who was removed. */
  reload(): Promise<void> {
    return this.change(async () => {
      await this.users.load();
      await this.issuers.refresh();
      await this.switchTo(await this.load(this.saved), () => undefined);
      this.log.info('SECURITY_RELOADED', 'The user files and the TLS files were read again.');
    });
  }

  /** Runs a change in its turn, and then ends what it no longer admits, even if it failed half-way. */
  change<Result>(action: (store: Store) => Promise<Result>): Promise<Result> {
    return this.mutex.run(() => {
      if (!this.store) throw new WaybillError('SERVER_STOPPING', 'The server is stopping.');
      return action(this.store).finally(() => this.review());
    });
  }

  /** Calls `watcher` whenever someone may have lost access, and returns a function that ends that. */
  onChange(watcher: () => void): () => void {
    this.watchers.add(watcher);
    return () => void this.watchers.delete(watcher);
  }

  review(): void {
    for (const watcher of this.watchers) watcher();
  }

  status(): SecurityStatus {
    return create(SecurityStatusSchema, {
      adminAclSet: !isEmptyAcl(this.saved.adminAcl),
      recovery: this.options.recovery,
      anonymousAllowed: this.anonymousAllowed,
      basicAuthEnabled: !this.users.isEmpty,
      tokensEnabled: this.saved.issuers.length > 0,
      closedGroups: this.saved.closedGroups,
      plainAddress: this.ports.addressOf('plain'),
      tlsAddress: this.ports.addressOf('tls'),
      mutualTlsAddress: this.ports.addressOf('mutualTls'),
      certificate: this.tls && describeCertificate(this.tls.certificate),
      tlsError: this.tlsError,
      fipsVersion: getFips() ? process.versions.openssl : '',
    });
  }

  private async load({ tls }: SecuritySettings): Promise<Tls | undefined> {
    return tls && Tls.load(this.folder, tls, this.clock.now());
  }

  /** New ports open before anything is saved, since one may be taken. */
  private async switchTo(tls: Tls | undefined, save: () => void | Promise<void>): Promise<void> {
    try {
      await this.ports.open(this.portsFor(tls));
      await save();
      if (tls !== this.tls) this.activate(tls);
    } finally {
      this.ports.keepOnly(this.portsFor(this.tls));
    }
  }

  private activate(tls: Tls | undefined): void {
    this.tls = tls;
    this.tlsError = '';
    for (const cancel of this.timers.splice(0)) cancel();
    if (!tls) return;
    const warnOfExpiry = (): void => {
      const end = new Date(tls.certificate.validTo);
      if (end.getTime() - this.clock.now() > EXPIRY_WARNING_MS) return;
      const text = `The certificate in ${quote(tls.settings.keystore)} is valid only until ${end.toISOString()}.`;
      this.log.warning('CERTIFICATE_EXPIRING', `${text} Replace it, and run "waybill security reload".`);
    };
    warnOfExpiry();
    this.timers = [every(this.clock, DAY_MS, warnOfExpiry), every(this.clock, REVIEW_MS, () => this.review())];
  }

  private portsFor(tls: Tls | undefined): PortKind[] {
    const plain = !tls?.settings.plainPortOff || this.options.recovery;
    return [plain && 'plain', tls && 'tls', tls?.trust && 'mutualTls'].filter(Boolean) as PortKind[];
  }

  private checkWayIn(next: SecuritySettings, tls: Tls | undefined, { caller, force }: SecurityChange): void {
    if (!next.adminAcl && this.saved.adminAcl && !this.anonymousAllowed) {
      const message = 'Other machines can reach this server, so it must keep an admin ACL.';
      throw new WaybillError('WRONG_STATE', message, { field: 'admin_acl' });
    }
    if (!caller || force || this.options.recovery) return;
    const { identity, tlsVersion } = caller.connection;
    const cure = identity ? 'Force it' : 'Make the change as someone on that ACL, or force it';
    const refuse = (fault: string, field: string): never => {
      throw new WaybillError('WOULD_LOCK_OUT', `${fault}. ${cure} if that is meant.`, { field });
    };
    const who = describeIdentity(identity);
    if (!admits(next.adminAcl, identity, caller.claimedGroups))
      refuse(`With that ACL, ${who} would no longer administer the server`, 'admin_acl');
    const token = this.gate.tokenOf(caller);
    if (
      token &&
      faultUnder(
        next.issuers.find(({ name }) => name === token.authenticator),
        token,
      )
    )
      refuse(`The token of ${who} would no longer be taken`, 'issuers');
    if (!this.gate.wouldTrust(caller, tls)) refuse(`The certificate of ${who} would no longer be trusted`, 'tls');
    if (!tls && tlsVersion && !this.anonymousAllowed)
      refuse('Without TLS, nobody could sign in from another machine', 'tls');
  }
}

export function unguarded(exposedAt: string): WaybillError {
  return new WaybillError(
    'INVALID_ARGUMENT',
    `Other machines can reach ${exposedAt}, and anyone there could administer this server. Start it on 127.0.0.1 and ` +
      'run "waybill secure", give it an admin ACL with --config, or pass --allow-anonymous if the network is trusted.',
  );
}
