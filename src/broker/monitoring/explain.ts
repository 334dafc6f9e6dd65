import { create, toBinary } from '@bufbuild/protobuf';
import { EventSchema } from '../../../gen/ts/waybill/v1/event_pb.js';
import { Outcome } from '../../../gen/ts/waybill/v1/event_service_pb.js';
import {
  type ExplainRequest,
  type ExplainResponse,
  ExplainResponseSchema,
  type Verdict,
  VerdictKind,
  VerdictSchema,
} from '../../../gen/ts/waybill/v1/monitor_service_pb.js';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import type { Steps } from '../../base/time-share.js';
import type { Filter } from '../../filter/filter.js';
import { costNsOf, matchStepwise, STEP_NS } from '../../filter/stepwise.js';
import { isSystemTypeName, matchesType } from '../../schema/type-names.js';
import type { DefinedType } from '../catalog/catalog.js';
import type { Destination } from '../clients/destination.js';
import type { Arrival } from '../publish/arrival.js';
import type { PublisherParts } from '../publish/publisher.js';
import { RawEvent } from '../publish/raw-event.js';
import { EnvelopeEncoder } from '../publish/envelope-encoder.js';

/** A subscription that covers the event's type. Only one whose client may not receive that has no filter. */
interface Candidate {
  readonly destination: Destination;
  readonly subscriptionType: string;
  readonly filterText: string;
  readonly filter: Filter | undefined;
}

/** The words are found only for the verdicts that are returned. */
interface Finding extends Omit<Candidate, 'filter'> {
  readonly kind: VerdictKind;
  readonly detail: () => string;
}

/** Routes an event on paper, by the rules of `RoutingBatch`, and keeps the reasons. It changes nothing, not even a counter. */
export function* explain(parts: PublisherParts, request: ExplainRequest, count: number): Steps<ExplainResponse> {
  const arrival = arrivalOf(parts, request).detached();
  const candidates = yield* candidatesFor(parts, arrival.type);
  const addressee = arrival.destination === '' ? undefined : yield* addresseeOf(parts, arrival);
  function* judged(unclaimed: boolean): Steps<Finding[]> {
    const [all, delivered]: [Finding[], boolean] = [[], addressee?.kind === VerdictKind.MATCHED];
    for (const candidate of candidates) all.push(yield* judge(parts, candidate, arrival, { delivered, unclaimed }));
    return all;
  }

  let findings = [...(addressee ? [addressee] : []), ...(yield* judged(false))];
  const unclaimed = !addressee && !findings.some(takes);
  if (unclaimed) findings = yield* judged(true);
  findings = findings.map((finding) => withRoom(finding, arrival));
  findings.sort((a, b) => Number(takes(b)) - Number(takes(a)) || compare(a.destination.name, b.destination.name));

  const full = findings.find(({ kind }) => kind === VerdictKind.QUEUE_FULL);
  const refusal = refusalOf(parts, request.clientId, arrival) ?? full?.detail();
  const verdicts: Verdict[] = [];
  for (const finding of findings.slice(0, count)) {
    verdicts.push(verdictOf(finding));
    yield;
  }
  return create(ExplainResponseSchema, {
    ...(refusal ? { outcome: Outcome.REFUSED, detail: refusal } : outcomeOf(arrival, addressee, unclaimed)),
    verdicts,
    totalVerdicts: BigInt(findings.length),
    totalQueues: BigInt(new Set(findings.filter(takes).map(({ destination }) => destination)).size),
  });
}

function arrivalOf({ catalog, clock, settings }: PublisherParts, { event, clientId }: ExplainRequest): Arrival {
  if (!event) throw new WaybillError('INVALID_ARGUMENT', 'Give the event to explain.', { field: 'event' });
  const identity = clientId === '' ? undefined : catalog.requireClient(clientId).owner;
  const encoder = new EnvelopeEncoder({
    catalog,
    publisher: clientId,
    identity,
    idPrefix: '',
    maxEventBytes: () => settings.eventBytes,
  });
  const bytes = Buffer.from(toBinary(EventSchema, event));
  encoder.begin(clock.now(), 1, bytes.length);
  return encoder.stamp(new RawEvent().read(bytes), catalog.requireType(event.type), 1, 0);
}

function* candidatesFor({ catalog, clients, federation }: PublisherParts, type: DefinedType): Steps<Candidate[]> {
  const { name } = type.record;
  const remote = [...federation.routesOf(name)]
    .filter(({ destination }) => destination.takes(undefined))
    .map(({ destination, filter }) => ({ destination, subscriptionType: name, filterText: filter.text, filter }));
  // All is noted at one moment, since a later filter may not fit the type as it is now.
  const members = [...clients.all()].map((destination) => ({
    destination,
    subscriptions: destination.record.subscriptions,
    permitted: catalog.lists(destination.record.group, 'canSubscribe', name),
  }));
  const local: Candidate[] = [];
  for (const { destination, subscriptions, permitted } of members) {
    for (const subscription of subscriptions.filter((each) => matchesType(each.type, name))) {
      const filter = permitted ? catalog.filterOf(subscription, name, type.schema) : undefined;
      local.push({ destination, subscriptionType: subscription.type, filterText: subscription.filter, filter });
      yield;
    }
  }
  return [...local, ...remote];
}

/** Undefined if there is no such client. */
function* addresseeOf(parts: PublisherParts, arrival: Arrival): Steps<Finding | undefined> {
  const { catalog, clients, federation } = parts;
  const { name } = arrival.type.record;
  const client = clients.find(federation.localId(arrival.destination));
  const way = client ? undefined : federation.wayTo(arrival);
  if (way?.gate && !(yield* matchesUncounted(parts, way.gate, arrival))) return undefined;
  const destination = client ?? way?.destination;
  if (!destination?.takes(undefined)) return undefined;
  const candidate = { destination, subscriptionType: '', filterText: '' };
  if (client && !catalog.lists(client.record.group, 'canSubscribe', name)) return notPermitted(candidate, name);
  return { ...candidate, kind: VerdictKind.MATCHED, detail: () => 'It is the addressee.' };
}

function* judge(
  parts: PublisherParts,
  candidate: Candidate,
  arrival: Arrival,
  { delivered, unclaimed }: Record<'delivered' | 'unclaimed', boolean>,
): Steps<Finding> {
  const { filter } = candidate;
  const finding = (kind: VerdictKind, detail: () => string): Finding => ({ ...candidate, kind, detail });
  if (!filter) return notPermitted(candidate, arrival.type.record.name);
  const { deadLetterOnly, includeDeliver } = filter.hints;
  if (deadLetterOnly && !unclaimed)
    return finding(VerdictKind.NOT_OFFERED, () => 'It is DeadLetterOnly, and the event is not unclaimed.');
  if (!deadLetterOnly && arrival.destination !== '' && !(delivered && includeDeliver)) {
    const why = includeDeliver
      ? 'does not reach its addressee'
      : 'has an addressee, and there is no IncludeDeliver hint';
    return finding(VerdictKind.NOT_OFFERED, () => `The event ${why}.`);
  }
  if (yield* matchesUncounted(parts, filter, arrival))
    return finding(VerdictKind.MATCHED, () => (deadLetterOnly ? 'It is unclaimed.' : ''));
  return finding(VerdictKind.FILTERED, () => {
    if (isCostly(filter, arrival)) return 'Stopped by the filter. Explain a smaller event to learn by which term.';
    const { term, detail } = filter.explain(arrival);
    return `Stopped by ${term}: ${detail}.`;
  });
}

function isCostly(filter: Filter, { body }: Arrival): boolean {
  return costNsOf(filter, body.size) > STEP_NS;
}

function* matchesUncounted({ routingJobs }: PublisherParts, filter: Filter, arrival: Arrival): Steps<boolean> {
  if (isCostly(filter, arrival))
    return yield* matchStepwise({ condition: filter.condition, errors: 0 }, arrival, routingJobs.regexps.match);
  yield;
  const { errors } = filter;
  const matched = filter.matches(arrival);
  filter.errors = errors;
  return matched;
}

function notPermitted(candidate: Omit<Candidate, 'filter'>, typeName: string): Finding {
  const detail = (): string => `The canSubscribe list of its group does not have ${quote(typeName)}.`;
  return { ...candidate, kind: VerdictKind.NOT_PERMITTED, detail };
}

function withRoom(finding: Finding, { body }: Arrival): Finding {
  try {
    if (takes(finding)) finding.destination.checkRoom(body.size);
    return finding;
  } catch (error) {
    return { ...finding, kind: VerdictKind.QUEUE_FULL, detail: () => messageOf(error) };
  }
}

function refusalOf({ catalog, host }: PublisherParts, clientId: string, arrival: Arrival): string | undefined {
  const { name } = arrival.type.record;
  const group = catalog.client(clientId)?.group;
  if (isSystemTypeName(name)) return `Only the Broker publishes ${quote(name)}.`;
  if (group !== undefined && !catalog.lists(group, 'canPublish', name))
    return `The canPublish list of the group ${quote(group)} does not have ${quote(name)}.`;
  return host.publishingPaused ? 'Publishing is paused on this server.' : undefined;
}

function outcomeOf(
  { destination }: Arrival,
  addressee: Finding | undefined,
  unclaimed: boolean,
): { outcome: Outcome; detail?: string } {
  if (addressee?.kind === VerdictKind.NOT_PERMITTED)
    return { outcome: Outcome.DROPPED, detail: `The group of ${quote(destination)} may not receive the type.` };
  if (!unclaimed) return { outcome: Outcome.QUEUED };
  const detail = destination === '' ? 'No subscription matches.' : `There is no client ${quote(destination)}.`;
  return { outcome: Outcome.UNCLAIMED, detail };
}

function takes({ kind }: Finding): boolean {
  return kind === VerdictKind.MATCHED || kind === VerdictKind.QUEUE_FULL;
}

function verdictOf({ destination, subscriptionType, filterText, kind, detail }: Finding): Verdict {
  return create(VerdictSchema, {
    queue: destination.name,
    subscriptionType,
    filter: filterText,
    kind,
    detail: detail(),
  });
}

function compare(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}
