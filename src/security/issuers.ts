import { create } from '@bufbuild/protobuf';
import { type IssuerStatus, IssuerStatusSchema, type TokenIssuer } from '../../gen/ts/waybill/v1/security_pb.js';
import { timestampOrUnset } from '../base/time.js';
import { IssuerKeys, type KeyParts } from './issuer-keys.js';
import { unusableIssuer } from './issuer-settings.js';
import type { Users } from './users.js';

const KEY_SOURCE = ['name', 'url', 'keysFile', 'caFile'] as const;

export interface Issuer {
  readonly settings: TokenIssuer;
  readonly keys: IssuerKeys;
}

/** The token issuers in force. New settings are drafted, checked and then activated. */
export class Issuers {
  private active: readonly Issuer[] = [];

  constructor(private readonly parts: KeyParts & { readonly users: Users }) {}

  named(name: string): Issuer | undefined {
    return this.active.find(({ settings }) => settings.name === name);
  }

  at(url: unknown): Issuer | undefined {
    return this.active.find(({ settings }) => settings.url === url);
  }

  /** An issuer whose keys come from the same place as before keeps them. */
  draft(all: readonly TokenIssuer[]): Issuer[] {
    return all.map((settings) => {
      const known = this.named(settings.name)?.keys;
      const same = known && KEY_SOURCE.every((field) => known.source[field] === settings[field]);
      return { settings, keys: same ? known : new IssuerKeys(settings, this.parts) };
    });
  }

  /** Reads the keys of those that are new. A file must be good in any case. */
  async check(draft: readonly Issuer[], { mustAnswer }: { mustAnswer: boolean }): Promise<void> {
    const added = draft.filter(({ keys }) => !keys.started);
    const twin = added.find(({ settings }) => this.parts.users.hasFile(settings.name));
    if (twin) throw unusableIssuer(twin.settings, 'has the name of a user file. Choose another');
    await Promise.all(added.map(({ keys }) => keys.refresh()));
    for (const { settings, keys } of added) {
      if (keys.keys.size > 0 || !(mustAnswer || settings.keysFile)) continue;
      const cause = keys.problem || 'Its key set has no RSA, EC or OKP key for signing.';
      const cure = settings.keysFile ? 'Mend the file' : 'Mend the settings, or force it if the issuer is only down';
      throw unusableIssuer(settings, `has no keys. ${cause} ${cure}`);
    }
  }

  activate(draft: readonly Issuer[]): void {
    for (const { keys } of this.active) if (!draft.some((kept) => kept.keys === keys)) keys.stop();
    this.active = draft;
    for (const { keys } of draft) if (!keys.started) keys.start();
  }

  async refresh(): Promise<void> {
    await Promise.all(this.active.map(({ keys }) => keys.refresh()));
  }

  status(): IssuerStatus[] {
    return this.active.map(({ settings: { name }, keys: { keys, readMs, problem } }) => {
      const keyIds = [...keys.values()].map(({ kid = '' }) => kid.slice(0, 255));
      return create(IssuerStatusSchema, { name, keyIds, readTime: timestampOrUnset(readMs), problem });
    });
  }
}
