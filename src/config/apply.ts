import type { Message } from '@bufbuild/protobuf';
import type {
  ApplyOptions,
  BrokerConfiguration,
  ConfigPlan,
  Configuration,
} from '../../gen/ts/waybill/v1/config_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import type { FederatedBroker } from '../federation/federation.js';
import type { Caller } from '../security/caller.js';
import type { Server } from '../server/server.js';
import { SERVER_MEMBERS, valueOf } from './block.js';
import { checkAlone, checkNewBroker } from './check.js';
import { Plan } from './plan.js';
import { brokersOf, coversServer, type ParsedFile } from './read.js';
import { RECORD_KINDS } from './record-kinds.js';
import type { Job, ServerSection } from './section.js';
import { BROKER_SECTIONS, SERVER_SECTIONS } from './sections.js';
import { securitySettings } from './security-settings.js';
import { site } from './site.js';

export interface Application {
  readonly server: Server;
  readonly caller?: Caller;
  /** The Broker for what stands outside the file's named Brokers. It is asked for only if there is any such thing. */
  readonly broker: () => FederatedBroker;
  /** Whether the caller may change the server and its other Brokers. */
  readonly wholeServer: boolean;
  readonly options?: Partial<ApplyOptions>;
}

/** Something that changes whole or not at all. */
interface Step {
  /** What an error calls it, if a later step fails. */
  readonly subject: string;
  run(job: Job): Promise<void>;
}

/** Reasons that blame what the Broker already holds, and not the file. */
const CONFLICTS = ['HAS_DEPENDENTS', 'INCOMPATIBLE_CHANGE'];

const BECOMES_DEFAULT = '+ default = true';

/** Applies a file, or refuses it with one error that lists what is wrong. */
export async function applyConfiguration(file: ParsedFile, application: Application): Promise<ConfigPlan> {
  const plan = await attemptConfiguration(file, application);
  const conflicting = file.source.problems().every(({ reason }) => CONFLICTS.includes(reason));
  file.source.refuseIfFaulty(conflicting ? 'DEFINITIONS_CONFLICT' : 'INVALID_CONFIG');
  return plan;
}

/** The same, but what is wrong is left in the file's source. The plan means something only if nothing is. */
export async function attemptConfiguration(file: ParsedFile, application: Application): Promise<ConfigPlan> {
  const { source, configuration } = file;
  const { server, caller } = application;
  const { replace = false, prune = false, force = false, dryRun = false } = application.options ?? {};
  const jobOf = (trial: boolean): Job => {
    return { server, caller, source, plan: new Plan(), replace: replace || prune, prune, force, dryRun: trial };
  };
  if (source.errorCount > 0) await checkAlone(file);
  else checkScope(file, application);
  const steps = source.errorCount > 0 ? [] : stepsOf(file, application);

  // A step alone is its own trial. Several are all tried first, since no commit spans them.
  let job = jobOf(true);
  if (dryRun || steps.length > 1 || coversServer(configuration)) for (const step of steps) await step.run(job);
  if (!dryRun && source.errorCount === 0) await runInTurn(steps, (job = jobOf(false)));
  return job.plan.finish(source.warnings());
}

function checkScope({ source, configuration }: ParsedFile, { wholeServer, options }: Application): void {
  if (!wholeServer && coversServer(configuration)) {
    const blocks = SERVER_MEMBERS.map(({ field }) => valueOf<Message | undefined>(configuration, field));
    const offset = source.offsetOf(blocks.find(Boolean) ?? configuration.brokers[0]);
    source.error(offset, 'This block reaches beyond one Broker. Apply the file with ApplyServerConfig.');
  }
  const named = brokersOf(configuration).length > 0;
  if (options?.prune && !named) {
    source.error(
      undefined,
      'The file describes no Broker, so it cannot say what to keep. To empty one, write "broker {}".',
    );
  }
}

function stepsOf({ source, configuration }: ParsedFile, { server, broker, options }: Application): Step[] {
  const steps: Step[] = [];
  const kept = new Set(configuration.brokers.map(({ name }) => name));
  if (configuration.broker) {
    const { name } = broker();
    const twin = configuration.brokers.find((named) => named.name === name);
    if (twin)
      source.error(source.offsetOf(twin), `The rest of the file is for ${quote(name)} too. Move it into this block.`);
    steps.push(...brokerSteps(broker(), configuration.broker));
    kept.add(name);
  }
  for (const wanted of configuration.brokers) {
    const exists = server.brokers.has(wanted.name);
    steps.push(...(exists ? brokerSteps(server.brokers.get(wanted.name), wanted) : [creation(wanted)]));
    if (wanted.isDefault) steps.push(makingDefault(wanted.name, exists));
  }
  if (options?.prune && configuration.server) {
    steps.push(...server.brokers.list().flatMap(({ name }) => (kept.has(name) ? [] : destruction(name))));
  }
  if (!coversServer(configuration)) return steps;
  const early = linksNeedSecurity(configuration) ? [securitySettings] : [];
  const late = SERVER_SECTIONS.filter((section) => !early.includes(section));
  return [...serverSteps(early, configuration), ...steps, ...serverSteps(late, configuration)];
}

/** A Broker dials its peers with the server's certificate and login, so those must be in force by then. */
function linksNeedSecurity(configuration: Configuration): boolean {
  const { tls, login } = configuration.security ?? {};
  return (tls ?? login) !== undefined && brokersOf(configuration).some((wanted) => site.concerns!(wanted));
}

async function runInTurn(steps: Step[], job: Job): Promise<void> {
  for (const [index, step] of steps.entries()) {
    try {
      await step.run(job);
      if (job.source.errorCount > 0 && index === 0) return;
      job.source.refuseIfFaulty('DEFINITIONS_CONFLICT', `Applying to ${step.subject} failed`);
    } catch (thrown) {
      if (index === 0) throw thrown;
      const { reason, message, metadata } = WaybillError.from(thrown);
      const done = [...new Set(steps.slice(0, index).map(({ subject }) => subject))];
      const stands = `What was done before stands, up to ${done.at(-1)}. Apply the file again to finish.`;
      throw new WaybillError(reason, `${message}\n${stands}`, metadata, { cause: thrown });
    }
  }
}

function brokerSteps(broker: FederatedBroker, wanted: BrokerConfiguration): Step[] {
  const subject = `the Broker ${quote(broker.name)}`;
  const sections = BROKER_SECTIONS.filter((section) => section.concerns?.(wanted) ?? true);
  return sections.map((section) => ({ subject, run: (job) => section.apply(broker, wanted, job) }));
}

function serverSteps(sections: readonly ServerSection[], wanted: Configuration): Step[] {
  return sections.map((section) => ({
    subject: 'the server',
    run: (job) => section.apply(job.server, wanted, job),
  }));
}

/** A Broker that cannot be given all that the file says is destroyed again. */
function creation(wanted: BrokerConfiguration): Step {
  const { name } = wanted;
  async function run(job: Job): Promise<void> {
    const { server, source, plan } = job;
    plan.create({ kind: 'broker', name }, wanted.isDefault ? [BECOMES_DEFAULT] : []);
    if (job.dryRun) {
      for (const kind of RECORD_KINDS) {
        for (const record of kind.listIn(wanted)) {
          const subject = { kind: kind.keyword, name: kind.nameOf(record), broker: name };
          if (kind.isBuiltIn(subject.name)) plan.update(subject, []);
          else plan.create(subject);
        }
      }
      return checkNewBroker(source, wanted);
    }
    const broker = await server.brokers.create(name, { settings: wanted.settings });
    let complete = false;
    try {
      for (const step of brokerSteps(broker, wanted)) if (source.errorCount === 0) await step.run(job);
      complete = source.errorCount === 0;
    } finally {
      if (!complete) await server.brokers.delete(name);
    }
  }
  return { subject: `the Broker ${quote(name)}`, run };
}

/** @param existed If not, the plan tells of it with its creation. */
function makingDefault(name: string, existed: boolean): Step {
  async function run({ server, plan, dryRun }: Job): Promise<void> {
    if (server.brokers.list().some((broker) => broker.isDefault && broker.name === name)) return;
    if (existed) plan.update({ kind: 'broker', name }, [BECOMES_DEFAULT]);
    if (!dryRun) await server.brokers.setDefault(name);
  }
  return { subject: `the Broker ${quote(name)}`, run };
}

function destruction(name: string): Step {
  async function run({ server, plan, dryRun }: Job): Promise<void> {
    const queued = [...server.brokers.get(name).clients.all()].reduce((sum, { queue }) => sum + queue.length, 0);
    plan.destroy({ kind: 'broker', name }, queued);
    server.brokers
      .hosted()
      .find(({ record }) => record.name === name)
      ?.checkDelete();
    if (!dryRun) await server.brokers.delete(name);
  }
  return { subject: `the Broker ${quote(name)}`, run };
}
