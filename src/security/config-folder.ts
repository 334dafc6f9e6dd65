import { randomBytes } from 'node:crypto';
import { mkdir, open, readdir, readFile, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join, resolve, sep } from 'node:path';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'it does not exist',
  ENOTDIR: 'it does not exist',
  EACCES: 'this user lacks the permission',
  EROFS: 'the folder is read-only',
  ENOSPC: 'the disk is full',
};

/** Where a server's user files, certificates and keys are. No path, and no link, leads out of it. */
export class ConfigFolder {
  readonly root: string;

  constructor(root: string) {
    this.root = resolve(root);
  }

  async read(path: string): Promise<Buffer> {
    const file = await this.locate(path);
    const facts = await stat(file);
    if (!facts.isFile()) throw unreadable(path, 'it is not a file');
    if (facts.size > LIMITS.securityFileBytes) throw unreadable(path, `it is over ${LIMITS.securityFileBytes} bytes`);
    return readFile(file).catch((error: unknown) => Promise.reject(unreadable(path, causeOf(error))));
  }

  /** The path itself if it is a file, and else the files in it, by name. Hidden ones are a mount's own bookkeeping. */
  async filesAt(path: string): Promise<string[]> {
    const place = await this.locate(path);
    if (!(await stat(place)).isDirectory()) return [path];
    const names = await readdir(place).catch((error: unknown) => Promise.reject(unreadable(path, causeOf(error))));
    const files: string[] = [];
    for (const name of names.sort()) {
      const facts = name.startsWith('.') ? undefined : await stat(join(place, name)).catch(() => undefined);
      if (facts?.isFile()) files.push(join(path, name));
    }
    return files;
  }

  async has(path: string): Promise<boolean> {
    return stat(this.within(path)).then(
      () => true,
      (error: NodeJS.ErrnoException) => error.code !== 'ENOENT',
    );
  }

  /** Replaces a file whole and durably, for this user's eyes only. */
  async write(path: string, text: string): Promise<void> {
    const file = this.within(path);
    const draft = join(dirname(file), `.${randomBytes(6).toString('hex')}`);
    try {
      await mkdir(dirname(file), { recursive: true, mode: 0o700 });
      await this.locate(dirname(path));
      const handle = await open(draft, 'wx', 0o600);
      await handle
        .writeFile(text)
        .then(() => handle.sync())
        .finally(() => handle.close());
      await rename(draft, file);
      const folder = await open(dirname(file));
      await folder.sync().finally(() => folder.close());
    } catch (error) {
      await rm(draft, { force: true }).catch(() => undefined);
      if (error instanceof WaybillError) throw error;
      const message = `Cannot write ${quote(path)} in the configuration folder: ${causeOf(error)}.`;
      throw new WaybillError('WRONG_STATE', message, { path });
    }
  }

  /** The text is checked before the disk is touched, so that an error cannot tell what exists outside. */
  private within(path: string): string {
    const file = resolve(this.root, path);
    if (path.includes('\0') || !contains(this.root, file)) throw outside(path);
    return file;
  }

  private async locate(path: string): Promise<string> {
    const [root, file] = await Promise.all([this.root, this.within(path)].map((place) => realpath(place))).catch(
      (error: unknown) => Promise.reject(unreadable(path, causeOf(error))),
    );
    if (!contains(root, file)) throw outside(path);
    return file;
  }
}

function contains(root: string, file: string): boolean {
  return file === root || file.startsWith(root.endsWith(sep) ? root : root + sep);
}

function outside(path: string): WaybillError {
  const message = `${quote(path)} leads outside the server's configuration folder. Put the file inside it.`;
  return new WaybillError('INVALID_ARGUMENT', message, { path: path.slice(0, 300) });
}

function unreadable(path: string, cause: string): WaybillError {
  const message = `Cannot read ${quote(path)} in the configuration folder: ${cause}.`;
  return new WaybillError('FILE_NOT_FOUND', message, { path: path.slice(0, 300) });
}

function causeOf(error: unknown): string {
  const { code = 'it failed' } = error as NodeJS.ErrnoException;
  return CAUSES[code] ?? code;
}
