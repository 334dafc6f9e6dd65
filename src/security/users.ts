import { basename } from 'node:path';
import { create } from '@bufbuild/protobuf';
import { type User, UserSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import type { Clock } from '../base/clock.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { timestampOrUnset } from '../base/time.js';
import type { ConfigFolder } from './config-folder.js';
import { hashPassword } from './password.js';
import { checkAccessLabel, checkUserName, type UserEntry, UserFile } from './user-file.js';

export const DEFAULT_AUTHENTICATOR = 'local';

const FOLDER = 'users';
const EXTENSION = '.users';
export const ALIAS = /^[a-z\d][a-z\d_-]{0,63}$/;

/** A user with one of its passwords, and the alias of the file that has it. */
export interface Account extends Omit<UserEntry, 'old'> {
  readonly authenticator: string;
}

export interface UserChange {
  readonly password?: string;
  readonly accessLabel?: string;
  /** For how long from now the old password is taken too. */
  readonly overlapMs?: number;
}

type UserKey = Pick<User, 'name' | 'authenticator'>;

/** The user files of a configuration folder: `users/ALIAS.users`. Changes must not overlap. */
export class Users {
  private files = new Map<string, UserFile>();

  constructor(
    private readonly folder: ConfigFolder,
    private readonly clock: Clock,
  ) {}

  get isEmpty(): boolean {
    return [...this.files.values()].every(({ entries }) => entries.size === 0);
  }

  hasFile(alias: string): boolean {
    return this.files.has(alias);
  }

  /** Reads all the files again. If one is faulty, all stay as they were. */
  async load(): Promise<void> {
    const files = new Map<string, UserFile>();
    const paths = (await this.folder.has(FOLDER)) ? await this.folder.filesAt(FOLDER) : [];
    for (const path of paths.filter((candidate) => candidate.endsWith(EXTENSION))) {
      files.set(checkedAlias(basename(path, EXTENSION)), new UserFile(await this.folder.read(path), path));
    }
    this.files = files;
  }

  list(): User[] {
    return [...this.files].flatMap(([alias, { entries }]) =>
      [...entries.values()].map((entry) => this.userOf(entry, alias)),
    );
  }

  /** One name may be in several files, and is then several users. One in an overlap has an account for each password. */
  named(name: string): Account[] {
    return [...this.files].flatMap(([authenticator, { entries }]) => {
      const entry = entries.get(name);
      if (!entry) return [];
      const hashes = [entry.hash, this.oldOf(entry)?.hash].filter((hash) => hash !== undefined);
      return hashes.map((hash) => ({ name, hash, accessLabel: entry.accessLabel, authenticator }));
    });
  }

  /** Until when an account is good: for ever, to the end of its overlap, or zero if it was changed or removed. */
  endOf({ authenticator, name, hash, accessLabel }: Account): number {
    const entry = this.files.get(authenticator)?.entries.get(name);
    if (entry?.accessLabel !== accessLabel) return 0;
    if (entry.hash === hash) return Infinity;
    return entry.old?.hash === hash ? entry.old.endMs : 0;
  }

  holds(account: Account): boolean {
    return this.endOf(account) > this.clock.now();
  }

  async create(user: UserKey & { accessLabel: string }, password: string): Promise<User> {
    const { name, accessLabel } = user;
    checkUserName(name);
    checkAccessLabel(accessLabel);
    const entry = { name, accessLabel, hash: await hashPassword(password) };
    await this.edit(user, (current, alias) => {
      if (!current) return entry;
      const message = `${quote(alias)} already has a user ${quote(name)}. "waybill user set" changes it.`;
      throw new WaybillError('USER_EXISTS', message, { name });
    });
    return this.userOf(entry, user.authenticator);
  }

  async update(user: UserKey, { password, accessLabel, overlapMs }: UserChange): Promise<User> {
    if ((overlapMs ?? 0) > LIMITS.passwordOverlapMs) {
      const message = `An overlap lasts at most ${LIMITS.passwordOverlapMs / 86_400_000} days.`;
      throw new WaybillError('INVALID_ARGUMENT', message, { field: 'overlap' });
    }
    checkAccessLabel(accessLabel ?? '');
    const hash = password === undefined ? undefined : await hashPassword(password);
    const entry = await this.edit(user, (current, alias) => {
      if (!current) throw notFound(user.name, alias);
      const old = this.oldAfter(current, hash !== undefined, overlapMs);
      return { name: user.name, hash: hash ?? current.hash, accessLabel: accessLabel ?? current.accessLabel, old };
    });
    return this.userOf(entry!, user.authenticator);
  }

  async delete(user: UserKey): Promise<void> {
    await this.edit(user, (current, alias) => {
      if (!current) throw notFound(user.name, alias);
      return undefined;
    });
  }

  private oldOf({ old }: UserEntry): UserEntry['old'] {
    return old && old.endMs > this.clock.now() ? old : undefined;
  }

  private oldAfter(current: UserEntry, newPassword: boolean, overlapMs: number | undefined): UserEntry['old'] {
    if (!newPassword && overlapMs === undefined) return this.oldOf(current);
    if (!overlapMs) return undefined;
    const hash = newPassword ? current.hash : this.oldOf(current)?.hash;
    if (hash) return { hash, endMs: this.clock.now() + overlapMs };
    const message = `${quote(current.name)} has no old password that is still good. An overlap begins with a new password.`;
    throw new WaybillError('WRONG_STATE', message, { field: 'overlap' });
  }

  private userOf(entry: UserEntry, alias: string): User {
    const { name, accessLabel } = entry;
    const overlapEndTime = timestampOrUnset(this.oldOf(entry)?.endMs ?? 0);
    return create(UserSchema, { name, accessLabel, authenticator: alias || DEFAULT_AUTHENTICATOR, overlapEndTime });
  }

  /** Starts from the file as it is on disk, so that nothing is lost of an edit by hand. */
  private async edit(
    { name, authenticator }: UserKey,
    change: (current: UserEntry | undefined, alias: string) => UserEntry | undefined,
  ): Promise<UserEntry | undefined> {
    const alias = checkedAlias(authenticator || DEFAULT_AUTHENTICATOR);
    const path = `${FOLDER}/${alias}${EXTENSION}`;
    const file = new UserFile((await this.folder.has(path)) ? await this.folder.read(path) : Buffer.alloc(0), path);
    const entry = change(file.entries.get(name), alias);
    const text = file.textWith(name, entry);
    await this.folder.write(path, text);
    this.files.set(alias, new UserFile(Buffer.from(text), path));
    return entry;
  }
}

function checkedAlias(alias: string): string {
  if (ALIAS.test(alias)) return alias;
  const message = `${quote(alias)} cannot be the alias of a user file. Use up to 64 lower-case letters, digits, "-" and "_".`;
  throw new WaybillError('INVALID_NAME', message, { field: 'authenticator' });
}

function notFound(name: string, alias: string): WaybillError {
  const message = `${quote(alias)} has no user ${quote(name)}. "waybill user list" shows those there are.`;
  return new WaybillError('USER_NOT_FOUND', message, { name: name.slice(0, 300) });
}
