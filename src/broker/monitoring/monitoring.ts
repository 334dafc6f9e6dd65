import { setMaxListeners } from 'node:events';
import type { MessageInitShape } from '@bufbuild/protobuf';
import type { TerritoryChangeSchema } from '../../../gen/ts/waybill/v1/activity_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import type { Caller } from '../../security/caller.js';
import type { Diff, Participant } from '../catalog/diff.js';
import type { Sessions } from '../clients/sessions.js';
import { ActivityRecorder, bytesOfHappening, type Happening } from './activity.js';
import { MonitorFeed } from './feed.js';
import { RingBuffer } from './ring-buffer.js';
import type { Numbering } from './numbering.js';
import { bytesOfStep, type Step } from './step.js';
import { SystemEvents, type SystemEventsParts } from './system-events.js';
import { ACTIVITY_TYPES, TRACE_TYPES } from './system-types.js';
import { Tracer, type TracerParts } from './tracer.js';

export interface MonitoringParts extends SystemEventsParts, TracerParts {
  readonly sessions: Sessions;
}

/** The numbers from which a run's traces and activity go on. */
export interface Numberings {
  readonly traces: Numbering;
  readonly activity: Numbering;
}

export const SYSTEM_TYPES = [...ACTIVITY_TYPES.values(), ...TRACE_TYPES.values()].map((type) => type.definition);

/** A Broker's traces and activity: what records them, wired to the monitors and subscribers that read them. */
export class Monitoring implements Participant {
  readonly traces: MonitorFeed<Step>;
  readonly activity: MonitorFeed<Happening>;
  private readonly closer = new AbortController();
  private readonly steps: RingBuffer<Step>;
  private readonly happenings: RingBuffer<Happening>;
  private readonly tracer: Tracer;
  private readonly recorder: ActivityRecorder;
  private readonly traceEvents: SystemEvents<Step>;
  private readonly activityEvents: SystemEvents<Happening>;
  private running: Promise<unknown> | undefined;
  private endSubscribersDemand: (() => void) | undefined;

  constructor(
    private readonly broker: MonitoringParts,
    { traces: traceNumbers, activity: activityNumbers }: Numberings,
  ) {
    const common = { clock: broker.clock, closing: this.closing };
    setMaxListeners(0, this.closing);

    this.steps = new RingBuffer(traceNumbers.first, LIMITS.traceBuffer, bytesOfStep);
    this.tracer = new Tracer(broker, this.steps);
    this.traces = new MonitorFeed({
      ...common,
      buffer: this.steps,
      numbering: traceNumbers,
      demand: (optional) => this.tracer.demand(optional),
    });
    this.traceEvents = new SystemEvents(broker, this.steps, [...TRACE_TYPES.values()], ({ kind }) =>
      TRACE_TYPES.get(kind)!,
    );

    this.happenings = new RingBuffer(activityNumbers.first, LIMITS.activityBuffer, bytesOfHappening);
    this.recorder = new ActivityRecorder(broker.clock, this.happenings);
    this.activity = new MonitorFeed({ ...common, buffer: this.happenings, numbering: activityNumbers });
    this.activityEvents = new SystemEvents(broker, this.happenings, [...ACTIVITY_TYPES.values()], ({ change }) =>
      ACTIVITY_TYPES.get(change.case!)!,
    );
  }

  /** Aborts when the Broker closes. */
  get closing(): AbortSignal {
    return this.closer.signal;
  }

  get tracing(): boolean {
    return this.tracer.recording;
  }

  get droppedSystemEvents(): number {
    return this.traceEvents.dropped + this.activityEvents.dropped;
  }

  territoryChanged(change: MessageInitShape<typeof TerritoryChangeSchema>, caller?: Caller): void {
    this.recorder.record({ case: 'territory', value: change }, caller);
  }

  async close(): Promise<void> {
    this.closer.abort(new WaybillError('SERVER_STOPPING', 'The Broker is stopping.'));
    this.tracer.stop();
    for (const { appended } of [this.steps, this.happenings]) appended.notify();
    await this.running;
  }

  applied(diff: Diff): void {
    if (!this.running) return; // What the Broker does to itself as it opens is nobody's activity.
    this.recorder.applied(diff);
    this.followSubscribers();
  }

  start(): void {
    const { browsers, sessions } = this.broker;
    sessions.onOpen((session) => this.recorder.opened(session));
    browsers.listeners.add(this.recorder);
    this.followSubscribers();
    this.running = Promise.all([this.traceEvents.run(this.closing), this.activityEvents.run(this.closing)]);
  }

  /** A client that subscribes to a trace type counts as a monitor. */
  private followSubscribers(): void {
    this.activityEvents.review();
    if (this.traceEvents.review()) this.endSubscribersDemand ??= this.tracer.demand();
    else {
      this.endSubscribersDemand?.();
      this.endSubscribersDemand = undefined;
    }
  }
}
