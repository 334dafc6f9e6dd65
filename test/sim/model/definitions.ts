import { anyMayAct } from './op.js';
import { Register } from './register.js';

export const TYPES = ['Sim::Order', 'Sim::Quote', 'Sim::Tick'] as const;
export type TypeName = (typeof TYPES)[number];

export const GROUPS = ['tills', 'desks', 'benches', 'stalls', 'guests', 'stores'] as const;
export type GroupName = (typeof GROUPS)[number];

export interface TypeRules {
  /** Zero: for ever. */
  readonly ttlMs: number;
  readonly volatile: boolean;
  /** The type and the name of a field that no event sets, as in `INT spare`. Empty: none. */
  readonly spareField: string;
}

/** Zero or empty turns a rule off. */
export interface GroupRules {
  readonly canSubscribe: readonly TypeName[];
  readonly logPublish: readonly TypeName[];
  readonly logAcknowledge: readonly TypeName[];
  readonly deadlineMs: number;
  readonly backoffMs: number;
  readonly maxDeliveries: number;
  readonly maxLength: number;
  /** Whether a full queue makes dead letters of its oldest events, and does not refuse. */
  readonly sheds: boolean;
  /** Whether it names the dead-letter client. */
  readonly deadLetters: boolean;
  readonly users: readonly string[];
}

type List = 'canSubscribe' | 'logPublish' | 'logAcknowledge';

/** The types and groups of a site. A value is unset while the thing is destroyed. */
export class Definitions {
  readonly types: Record<TypeName, Register<TypeRules | undefined>>;
  readonly groups: Record<GroupName, Register<GroupRules | undefined>>;

  constructor(replicated: boolean) {
    const registers = <Name extends string, Value>(names: readonly Name[]): Record<Name, Register<Value>> =>
      Object.fromEntries(names.map((name) => [name, new Register(replicated)])) as Record<Name, Register<Value>>;
    this.types = registers(TYPES);
    this.groups = registers(GROUPS);
  }

  /** Destroying a type takes it off every list, so a list holds only if that has not happened since it was set. */
  surelyLists(group: GroupName, list: List, type: TypeName, from: number, to: number): boolean {
    const destructions = this.types[type].calls((rules) => !rules);
    return this.groups[group]
      .possible(from, to)
      .every(({ value, op }) => value?.[list].includes(type) && !anyMayAct(destructions, op.start, to));
  }

  mayList(group: GroupName, list: List, type: TypeName, from: number, to: number): boolean {
    return this.groups[group].ever(from, to, (rules) => rules?.[list].includes(type));
  }
}
