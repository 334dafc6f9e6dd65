import type { Envelope } from '../../../gen/ts/waybill/v1/event_pb.js';
import type { BrowseFilter } from '../../../gen/ts/waybill/v1/queue_browser_pb.js';
import { hasReason, quote, WaybillError } from '../../base/errors.js';
import { checkSize } from '../../base/field-checks.js';
import { compileFilter, type Filter } from '../../filter/filter.js';
import { costOf, matchStepwise, type SlowMatcher, STEP_NS } from '../../filter/stepwise.js';
import type { Subject } from '../../filter/subject.js';
import { LIMITS } from '../../base/limits.js';
import type { Steps } from '../../base/time-share.js';
import type { PayloadView } from '../../schema/payload-view.js';
import type { Schema } from '../../schema/schema.js';
import { checkTypePattern, isWildcard, matchesType } from '../../schema/type-names.js';
import { detachedView, envelopeOf } from '../publish/arrival.js';
import type { Catalog } from '../catalog/catalog.js';
import { typeNotFound } from '../catalog/not-found.js';
import { RawEvent } from '../publish/raw-event.js';

/** `unfit`: not picked, and a filter for its type cannot be asked, since it does not fit the event's revision. */
export type Verdict = 'picked' | 'passed' | 'unfit';

/** The filters that cover one revision of one type. */
interface Plan {
  readonly schema: Schema;
  readonly filters: readonly Filter[];
  readonly otherwise: Verdict;
  readonly perByteNs: number;
}

/**
 * The filters of one browser or call. Each is compiled anew for each revision that it meets, so it reads an event by the
 * names and types that a browser shows for that event.
 */
export class BrowseFilters {
  private readonly subject = new StoredSubject();
  private readonly plans = new Map<string, Map<string, Plan>>();

  /** @throws INVALID_FILTER for a filter that fits no revision of its type. */
  constructor(
    private readonly catalog: Catalog,
    readonly list: readonly BrowseFilter[],
  ) {
    checkSize('filters', list.length, LIMITS.browseFilters, 'entries');
    const types = new Set<string>();
    for (const filter of list) {
      this.check(filter);
      if (types.has(filter.type)) {
        const message = `There are two filters for ${quote(filter.type)}. Join them with "or".`;
        throw new WaybillError('INVALID_ARGUMENT', message, { field: 'filters' });
      }
      types.add(filter.type);
    }
  }

  /** These filters and some more, which take the place of any for the same types. */
  with(more: readonly BrowseFilter[]): BrowseFilters {
    const replaced = new Set(more.map(({ type }) => type));
    return new BrowseFilters(this.catalog, [...this.list.filter(({ type }) => !replaced.has(type)), ...more]);
  }

  /** Undefined if that would keep the thread too long, and takes `judgeInSteps`. */
  judge(event: Buffer): Verdict | undefined {
    if (this.list.length === 0) return 'picked';
    const { subject } = this;
    const { type, revision } = subject.raw.read(event);
    const { schema, filters, otherwise, perByteNs } = this.plans.get(type)?.get(revision) ?? this.plan(type, revision);
    if (perByteNs * event.length > STEP_NS) return undefined;
    subject.reset(schema);
    return filters.some((filter) => filter.matches(subject)) ? 'picked' : otherwise;
  }

  *judgeInSteps(event: Buffer, slowMatcher: SlowMatcher): Steps<Verdict> {
    const subject = new StoredSubject();
    const { type, revision } = subject.raw.read(event);
    const { schema, filters, otherwise } = this.plans.get(type)?.get(revision) ?? this.plan(type, revision);
    subject.reset(schema);
    subject.detach();
    for (const filter of filters) if (yield* matchStepwise(filter, subject, slowMatcher)) return 'picked';
    return otherwise;
  }

  private check(given: BrowseFilter): void {
    const { type, filter } = given;
    checkTypePattern(type);
    const schemas = this.schemasFor(given);
    if (schemas.length === 0) throw typeNotFound(type);
    // If it fits none, the fault that it has with the newest definition is the one to report.
    const { hints } = compileFilter(filter, schemas.find((schema) => fitted(filter, schema)) ?? schemas[0]);
    // Passing over a hint would delete or move the events that it was meant to spare.
    if (!Object.values(hints).includes(true)) return;
    const message = `The filter on ${quote(type)} has a hint, which only a subscription can have.`;
    throw new WaybillError('INVALID_FILTER', message);
  }

  /** The definitions of which a filter must fit one. `undefined` stands for the envelope alone. */
  private schemasFor({ type, eachType }: BrowseFilter): (Schema | undefined)[] {
    if (!isWildcard(type)) return this.catalog.definitionsOf(type).map(({ schema }) => schema);
    const covered = eachType ? [...this.catalog.types()].filter(({ record }) => covers(type, record.name)) : [];
    covered.sort((a, b) => Number(a.record.systemDefined) - Number(b.record.systemDefined));
    return [...covered.map(({ schema }) => schema), undefined];
  }

  private plan(type: string, revision: string): Plan {
    const schema = this.catalog.revision(revision, type);
    const covering = this.list.filter((filter) => covers(filter.type, type));
    const readsFields = (filter: BrowseFilter): boolean => filter.eachType || !isWildcard(filter.type);
    const filters = covering.flatMap((each) => fitted(each.filter, readsFields(each) ? schema : undefined) ?? []);
    const perByteNs = filters.reduce((sum, { condition }) => sum + costOf(condition).perByteNs, 0);
    const plan: Plan = { schema, filters, perByteNs, otherwise: filters.length < covering.length ? 'unfit' : 'passed' };
    this.plans.set(type, (this.plans.get(type) ?? new Map<string, Plan>()).set(revision, plan));
    return plan;
  }
}

/** Unlike a subscription's, this "*" covers the Broker's own types too: a browser hides nothing. */
function covers(pattern: string, type: string): boolean {
  return pattern === '*' || matchesType(pattern, type);
}

/** Undefined if the filter does not fit the schema. */
export function fitted(text: string, schema: Schema | undefined): Filter | undefined {
  try {
    return compileFilter(text, schema);
  } catch (error) {
    if (hasReason(error, 'INVALID_FILTER')) return undefined;
    throw error;
  }
}

/** A queued event as filters see it. One object serves event after event, and reads only what is asked for. */
export class StoredSubject implements Subject {
  readonly raw = new RawEvent();
  private schema!: Schema;
  private view: PayloadView | undefined;
  private decoded: Envelope | undefined;

  reset(schema: Schema): void {
    this.schema = schema;
    this.view = this.decoded = undefined;
  }

  detach(): void {
    this.view = detachedView(this.payload);
  }

  get payload(): PayloadView {
    return (this.view ??= this.schema.view(this.raw.bytes, this.raw.bodyStart, this.raw.bodyEnd));
  }

  get publisher(): string {
    return this.envelope().publisher;
  }

  envelope(): Envelope {
    return (this.decoded ??= envelopeOf(this.raw));
  }
}
