import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { quote, WaybillError } from '../base/errors.js';

export type Variables = Readonly<Record<string, string | undefined>>;

/** A server and how to sign in to it. Certificates and keys are paths. */
export interface Context {
  readonly server?: string;
  readonly user?: string;
  readonly password?: string;
  readonly passwordFile?: string;
  readonly token?: string;
  readonly tokenFile?: string;
  readonly tls?: boolean;
  readonly ca?: string;
  readonly cert?: string;
  readonly certKey?: string;
  readonly serverName?: string;
}

/** The file in which a person keeps contexts by name, one of which may be the current one. */
export class Contexts {
  current: string | undefined;
  readonly byName = new Map<string, Context>();
  private readonly path: string | undefined;

  constructor(env: Variables) {
    const folder = env.XDG_CONFIG_HOME || env.APPDATA || (env.HOME && join(env.HOME, '.config'));
    this.path = env.WAYBILL_CONTEXTS || (folder && join(folder, 'waybill', 'contexts.json')) || undefined;
    const text = this.path && readIfThere(this.path);
    if (text?.trim()) this.parse(text);
  }

  /** Where the file is, and with it the certificates that `waybill secure` saves. */
  get folder(): string {
    if (this.path) return dirname(this.path);
    throw new WaybillError(
      'FILE_NOT_FOUND',
      'There is no place for contexts. Set HOME, or WAYBILL_CONTEXTS to a file.',
    );
  }

  get(name: string): Context {
    const context = this.byName.get(name);
    if (context) return context;
    const message = `There is no context ${quote(name)}. "waybill context list" shows those there are.`;
    throw new WaybillError('INVALID_ARGUMENT', message);
  }

  save(): void {
    const text = JSON.stringify({ current: this.current, contexts: Object.fromEntries(this.byName) }, undefined, 2);
    const draft = join(this.folder, `.contexts.${process.pid}`);
    try {
      mkdirSync(this.folder, { recursive: true, mode: 0o700 });
      writeFileSync(draft, `${text}\n`, { mode: 0o600 });
      renameSync(draft, this.path!);
    } catch (error) {
      throw new WaybillError('FILE_NOT_FOUND', `Cannot write ${this.path} (${(error as NodeJS.ErrnoException).code}).`);
    }
  }

  /** The parser's own message is withheld, since it quotes text that may be a password. */
  private parse(text: string): void {
    try {
      const { current, contexts } = JSON.parse(text.trim()) as { current?: string; contexts: Record<string, Context> };
      this.current = current;
      for (const [name, context] of Object.entries(contexts)) {
        const wrong = ([key, value]: [string, unknown]): boolean =>
          typeof value !== (key === 'tls' ? 'boolean' : 'string');
        if (Object.entries(context).some(wrong)) throw new TypeError(name);
        this.byName.set(name, context);
      }
    } catch {
      throw new WaybillError('INVALID_CONFIG', `${this.path} is not a file of contexts. Mend it, or remove it.`);
    }
  }
}

/** A service often runs with a home folder that it may not read, and then has no contexts. */
function readIfThere(path: string): string | undefined {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    if (['ENOENT', 'ENOTDIR', 'EACCES'].includes(code)) return undefined;
    throw new WaybillError('FILE_NOT_FOUND', `Cannot read ${path} (${code}).`);
  }
}
