import { basename } from 'node:path';
import { create } from '@bufbuild/protobuf';
import { type User, UserSchema } from '../../gen/ts/waybill/v1/security_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import type { ConfigFolder } from './config-folder.js';
import { hashPassword } from './password.js';
import { checkAccessLabel, checkUserName, type UserEntry, UserFile } from './user-file.js';

export const DEFAULT_AUTHENTICATOR = 'local';

const FOLDER = 'users';
const EXTENSION = '.users';
const ALIAS = /^[a-z\d][a-z\d_-]{0,63}$/;

/** A user, and the alias of the file that has it. */
export interface Account extends UserEntry {
  readonly authenticator: string;
}

type UserKey = Pick<User, 'name' | 'authenticator'>;

/** The user files of a configuration folder: `users/ALIAS.users`. Changes must not overlap. */
export class Users {
  private files = new Map<string, UserFile>();

  constructor(private readonly folder: ConfigFolder) {}

  get isEmpty(): boolean {
    return [...this.files.values()].every(({ entries }) => entries.size === 0);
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
      [...entries.values()].map((entry) => userOf(entry, alias)),
    );
  }

  /** One name may be in several files, and is then several users. */
  named(name: string): Account[] {
    return [...this.files].flatMap(([authenticator, { entries }]) => {
      const entry = entries.get(name);
      return entry ? [{ ...entry, authenticator }] : [];
    });
  }

  /** Whether an account is still there, unchanged. */
  holds({ authenticator, name, hash, accessLabel }: Account): boolean {
    const entry = this.files.get(authenticator)?.entries.get(name);
    return entry?.hash === hash && entry.accessLabel === accessLabel;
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
    return userOf(entry, user.authenticator);
  }

  async update(user: UserKey, { password, accessLabel }: { password?: string; accessLabel?: string }): Promise<User> {
    checkAccessLabel(accessLabel ?? '');
    const hash = password === undefined ? undefined : await hashPassword(password);
    const entry = await this.edit(user, (current, alias) => {
      if (!current) throw notFound(user.name, alias);
      return { name: user.name, hash: hash ?? current.hash, accessLabel: accessLabel ?? current.accessLabel };
    });
    return userOf(entry!, user.authenticator);
  }

  async delete(user: UserKey): Promise<void> {
    await this.edit(user, (current, alias) => {
      if (!current) throw notFound(user.name, alias);
      return undefined;
    });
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

function userOf({ name, accessLabel }: UserEntry, alias: string): User {
  return create(UserSchema, { name, accessLabel, authenticator: alias || DEFAULT_AUTHENTICATOR });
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
