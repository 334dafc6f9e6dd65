import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isPasswordHash } from './password.js';

/** A line of a user file: `name:hash`, or `name:hash:access label`. */
export interface UserEntry {
  readonly name: string;
  readonly hash: string;
  readonly accessLabel: string;
  /** The password before this one, and until when it is taken too. */
  readonly old?: { readonly hash: string; readonly endMs: number };
}

/**
 * `#old:name:hash:salt of the new hash:end`. Being a comment, it is passed over by a release that knows no overlap. The
 * salt ties it to one new password, so that it dies when anything else changes the user's line.
 */
const OLD_PASSWORD = /^#old:([^:]+):([^:]+):([^:]+):(\S+)\s*$/;

/** The users of one authenticator. An edit leaves the file's comments and other lines as they are. */
export class UserFile {
  readonly entries = new Map<string, UserEntry>();
  private readonly lines: string[];

  /** An error never shows what a line holds, since someone may have put a password there in place of its hash. */
  constructor(bytes: Buffer, fileName: string) {
    const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)] ?? 'utf-8';
    this.lines = new TextDecoder(encoding).decode(bytes).split(/\r\n?|\n/);
    if (this.lines.at(-1) === '') this.lines.pop();
    this.lines.forEach((line, index) => {
      const entry = entryOf(line);
      if (!entry) return;
      const fault = this.entries.has(entry.name) ? 'the user is listed twice' : lineFault(entry);
      if (fault) throw new WaybillError('INVALID_CONFIG', `${quote(fileName)}, line ${index + 1}: ${fault}.`);
      this.entries.set(entry.name, entry);
    });
    for (const line of this.lines) {
      const [, name, hash, salt, end] = OLD_PASSWORD.exec(line) ?? [];
      const entry = this.entries.get(name);
      if (entry && saltOf(entry) === salt && isPasswordHash(hash))
        this.entries.set(name, { ...entry, old: { hash, endMs: Date.parse(end) || 0 } });
    }
  }

  /** The file's text with a user added or replaced, or without an entry, removed. */
  textWith(name: string, entry: UserEntry | undefined): string {
    const lines = this.lines.filter((line) => OLD_PASSWORD.exec(line)?.[1] !== name);
    const index = lines.findIndex((line) => entryOf(line)?.name === name);
    const added = entry ? [[name, entry.hash, entry.accessLabel].filter(Boolean).join(':')] : [];
    if (entry?.old)
      added.push(['#old', name, entry.old.hash, saltOf(entry), new Date(entry.old.endMs).toISOString()].join(':'));
    lines.splice(index < 0 ? lines.length : index, 1, ...added);
    return lines.map((line) => `${line}\n`).join('');
  }
}

export function checkUserName(name: string): void {
  if (isUserName(name)) return;
  throw new WaybillError('INVALID_NAME', `${quote(name)} cannot be used: ${NAME_RULE}.`, { field: 'name' });
}

export function checkAccessLabel(label: string): void {
  if (isPlainText(label)) return;
  throw new WaybillError('INVALID_ARGUMENT', `${quote(label)} cannot be used: ${LABEL_RULE}.`, {
    field: 'access_label',
  });
}

const NAME_RULE = `a user name has 1 to ${LIMITS.nameBytes} bytes, no control character, ":" or "=", no "#" first and no space at either end`;
const LABEL_RULE = `an access label has up to ${LIMITS.nameBytes} bytes, no control character and no space at either end`;

function entryOf(line: string): UserEntry | undefined {
  if (/^\s*(#|$)/.test(line)) return undefined;
  const [name, hash = '', ...label] = line.split(':');
  return { name: name.trim(), hash: hash.trim(), accessLabel: label.join(':').trim() };
}

function saltOf({ hash }: UserEntry): string {
  return hash.split('$')[3];
}

function lineFault({ name, hash, accessLabel }: UserEntry): string | undefined {
  if (!isPasswordHash(hash)) return 'expected NAME:HASH with an scrypt hash, as "waybill user create" writes it';
  if (!isUserName(name)) return NAME_RULE;
  return isPlainText(accessLabel) ? undefined : LABEL_RULE;
}

function isUserName(name: string): boolean {
  return name !== '' && isPlainText(name) && !/^#|[:=]/.test(name);
}

function isPlainText(text: string): boolean {
  return Buffer.byteLength(text) <= LIMITS.nameBytes && text === text.trim() && !/[\p{Cc}\p{Cs}\ufffd]/u.test(text);
}
