import type { Fact, Version } from '../../../gen/ts/waybill/federation/v1/fact_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { checkName } from '../../base/names.js';
import type { Draft } from '../../broker/catalog/draft.js';
import { ADMIN_GROUP } from '../../broker/catalog/group-rules.js';
import { checkTypeName, isSystemTypeName } from '../../schema/type-names.js';
import { adopt } from './adoption.js';
import { SECURITY, splitKey, typesFirst } from './keys.js';
import { beats, mended, mendedSince, overrides, UNVERSIONED } from './version.js';

/** Weighs facts from elsewhere against those held here. It writes types and groups into a draft, and stores nothing. */
export class FactMerge {
  /** The versions to store, with the values of members and security rules. */
  readonly results = new Map<string, { readonly version: Version; readonly value?: Fact['value'] }>();
  /** The keys of the facts that won. */
  readonly taken = new Set<string>();
  /** For each edit of this Broker's that is lost to one made apart from it. */
  readonly alerts: string[] = [];
  /** The names of the groups among those. */
  private readonly divergedGroups = new Set<string>();
  /** The groups that another Broker has adjusted, as it does when it hears that one of their types is destroyed. */
  private readonly mendedGroups = new Set<string>();

  constructor(
    private readonly author: string,
    private readonly versionHeld: (key: string) => Version | undefined,
  ) {}

  put(key: string, version: Version, value?: Fact['value']): void {
    this.results.set(key, { version, value });
  }

  take(draft: Draft, facts: readonly Fact[]): void {
    for (const fact of typesFirst(facts, ({ key }) => key)) {
      const { key } = fact;
      const version = checkedVersion(fact);
      const held = this.held(key) ?? UNVERSIONED;
      if (!beats(version, held)) continue;
      this.taken.add(key);
      const [kind] = splitKey(key);
      if (kind === 'type' || kind === 'group') this.takeDefinition(draft, fact, version, held);
      else this.put(key, version, fact.value);
    }
  }

  /** Whether a group may lose a type by this without anyone having meant that. */
  readonly diverged = (group: string, type: string): boolean => {
    const remade = (this.held(`type/${type}`)?.generation ?? 0) > 0;
    return this.divergedGroups.has(group) || (remade && this.mendedGroups.has(group));
  };

  private held(key: string): Version | undefined {
    return this.results.get(key)?.version ?? this.versionHeld(key);
  }

  private takeDefinition(draft: Draft, fact: Fact, version: Version, held: Version): void {
    const { changed, adjusted } = adopt(draft, fact, held);
    this.put(fact.key, adjusted ? mended(version, this.author, held) : version);
    const [kind, name] = splitKey(fact.key);
    if (kind === 'group' && (adjusted || mendedSince(version, held))) this.mendedGroups.add(name);
    if (!changed || held.destroyed || !overrides(version, held)) return;
    if (kind === 'group') this.divergedGroups.add(name);
    const what = `${kind === 'type' ? 'event type' : 'client group'} ${quote(name)}`;
    const outcome = version.destroyed ? 'It is destroyed everywhere' : 'The other edit holds everywhere. Check it';
    this.alerts.push(`The ${what} was changed on two Brokers that had not heard from each other. ${outcome}.`);
  }
}

/** Refuses a fact that is not what its key says, or is about something that Brokers do not share. */
function checkedVersion({ key, version, value }: Fact): Version {
  const [kind, name] = splitKey(key);
  if (kind === 'type') checkTypeName(name);
  else if (key !== SECURITY) checkName(kind, name);
  if (value.case === 'member') checkName('Broker name', value.value.name);
  const shared = { type: !isSystemTypeName(name), group: name !== ADMIN_GROUP, member: true, security: name === '' }[
    kind
  ];
  const named = (value.case !== 'type' && value.case !== 'group') || value.value.name === name;
  if (version && shared === true && named && value.case === (version.destroyed ? undefined : kind)) return version;
  throw new WaybillError('INVALID_ARGUMENT', `A peer sent ${quote(key)}, which is malformed or is never shared.`);
}
