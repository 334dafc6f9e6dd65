import { isDeepStrictEqual } from 'node:util';
import { quote, WaybillError } from '../base/errors.js';
import { Mutex } from '../base/mutex.js';
import type { Site } from './child.js';
import { checkApart, type Entry } from './file.js';
import { SupervisedProcess } from './supervised-process.js';

/** By name. */
export interface Changes {
  readonly added: string[];
  readonly changed: string[];
  readonly removed: string[];
}

/** Keeps the servers that a file names. No call can add to them or choose what is run: only the file does. */
export class Supervisor {
  private readonly processes = new Map<string, SupervisedProcess>();
  private readonly mutex = new Mutex();
  private closed = false;

  /** @param read Reads the file as it is now. */
  constructor(
    private readonly site: Site,
    private readonly read: () => Promise<Map<string, Entry>>,
  ) {}

  all(): SupervisedProcess[] {
    return [...this.processes.values()];
  }

  get(name: string): SupervisedProcess {
    this.checkOpen();
    const supervised = this.processes.get(name);
    if (!supervised) throw notFound(name);
    return supervised;
  }

  /** Brings the servers in line with the file, or only the one that is named. A running server is not restarted. */
  reload(only?: string): Promise<Changes> {
    return this.mutex.run(async () => {
      this.checkOpen();
      const entries = await this.read();
      const names = [...new Set([...this.processes.keys(), ...entries.keys()])].filter(
        (name) => name === (only ?? name),
      );
      if (only !== undefined && names.length === 0) throw notFound(only);
      const others = this.all().filter(({ entry }) => !names.includes(entry.name));
      checkApart([...others.map(({ entry }) => entry), ...names.flatMap((name) => entries.get(name) ?? [])]);

      // Those that go come first, since a new one may take over a folder or a port.
      const removed = names.filter((name) => !entries.has(name));
      const leaving = removed.map((name) => this.processes.get(name)!);
      for (const name of removed) this.processes.delete(name);
      await Promise.all(leaving.map((supervised) => supervised.stop()));
      const changes: Changes = { added: [], changed: [], removed };
      for (const entry of entries.values()) if (names.includes(entry.name)) this.take(entry, changes);
      this.site.log.info('SUPERVISOR_LOADED', `The file was read: ${describeChanges(changes)}.`);
      return changes;
    });
  }

  /** Stops all the servers, and starts no more. */
  close(): Promise<void> {
    this.closed = true;
    return this.mutex.run(async () => void (await Promise.all(this.all().map((supervised) => supervised.stop()))));
  }

  private take(entry: Entry, { added, changed }: Changes): void {
    const known = this.processes.get(entry.name);
    if (known) {
      if (!isDeepStrictEqual(known.entry, entry)) changed.push(entry.name);
      known.entry = entry;
      return;
    }
    const supervised = new SupervisedProcess(entry, this.site);
    this.processes.set(entry.name, supervised);
    added.push(entry.name);
    // A start that fails is logged, and tried again.
    if (entry.autostart) supervised.start().catch(() => undefined);
  }

  private checkOpen(): void {
    if (this.closed) throw new WaybillError('SERVER_STOPPING', 'The supervisor is stopping.');
  }
}

function describeChanges({ added, changed, removed }: Changes): string {
  return `${added.length} added, ${changed.length} changed, ${removed.length} removed`;
}

function notFound(name: string): WaybillError {
  const message = `The supervisor has no server ${quote(name)}. "waybill supervisor list" shows those it has.`;
  return new WaybillError('SERVER_NOT_FOUND', message, { name });
}
