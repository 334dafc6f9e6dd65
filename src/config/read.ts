import { isFieldSet, type Message } from '@bufbuild/protobuf';
import {
  type BrokerConfiguration,
  BrokerConfigurationSchema,
  type Configuration,
  ConfigurationSchema,
} from '../../gen/ts/waybill/v1/config_pb.js';
import { quote, WaybillError } from '../base/errors.js';
import { LIMITS, MiB } from '../base/limits.js';
import { checkName } from '../base/names.js';
import { TimeSlice } from '../base/time-slice.js';
import { systemScheduler } from '../base/scheduler.js';
import { parseAdl } from './adl-parser.js';
import { Block, innerBlock, SERVER_MEMBERS, valueOf } from './block.js';
import { parseJson } from './json-parser.js';
import { Lexer } from './lexer.js';
import { attemptAt } from './places.js';
import { labelOf } from './printer.js';
import { Source } from './source.js';

/** A file, and as much of its meaning as could be made out. Its errors are in the source. */
export interface ParsedFile {
  readonly source: Source;
  readonly configuration: Configuration;
}

/** Reads ADL or JSON, and checks that it names each thing once. What the things mean is not looked at. */
export async function readConfiguration(file: { name: string; text: string } | undefined): Promise<ParsedFile> {
  if (!file) throw new WaybillError('INVALID_ARGUMENT', 'The request needs a file.', { field: 'file' });
  if (Buffer.byteLength(file.text) > LIMITS.configBytes) throw tooLarge(file.name);
  const source = new Source(file.name, file.text.replace(/^\ufeff/, ''));
  // Looked at on a source of its own, so that a fault in the first token is not reported twice.
  const first = new Lexer(new Source(file.name, source.text));
  const isJson = first.sees('{') || first.sees('[');
  const configuration = await (isJson ? parseJson(source) : parseAdl(source));
  if (source.errorCount === 0 && !configuration.broker && !coversServer(configuration)) {
    source.warn(undefined, 'The file defines nothing.');
  }
  checkBrokerNames(configuration, source);
  await checkRepeats(Block.of(ConfigurationSchema), configuration, source, new TimeSlice(systemScheduler));
  return { source, configuration };
}

function tooLarge(fileName: string): WaybillError {
  const message = `${quote(fileName)} is larger than ${LIMITS.configBytes / MiB} MiB, the limit for a configuration file.`;
  return new WaybillError('LIMIT_EXCEEDED', `${message} Split it.`);
}

export function brokersOf({ broker, brokers }: Configuration): BrokerConfiguration[] {
  return broker ? [broker, ...brokers] : brokers;
}

/** Whether it reaches beyond the one Broker to which it is applied. */
export function coversServer(configuration: Configuration): boolean {
  return configuration.brokers.length > 0 || SERVER_MEMBERS.some(({ field }) => isFieldSet(configuration, field));
}

function checkBrokerNames({ broker, brokers }: Configuration, source: Source): void {
  const { name, isDefault } = BrokerConfigurationSchema.field;
  if (broker?.name) source.error(source.offsetOf(broker, name), 'A Broker with a name belongs in "brokers".');
  if (broker?.isDefault)
    source.error(source.offsetOf(broker, isDefault), 'Only a named Broker can be made the default.');
  for (const named of brokers)
    attemptAt(
      source,
      () => source.offsetOf(named, name),
      () => checkName('Broker name', named.name),
    );
  const [first, ...others] = brokers.filter((named) => named.isDefault);
  for (const other of others) {
    source.error(source.offsetOf(other, isDefault), `There is one default Broker, and ${quote(first.name)} is it.`);
  }
}

async function checkRepeats(block: Block, message: Message, source: Source, slice: TimeSlice): Promise<void> {
  for (const member of block.statements) {
    const { field, keyword, notation } = member;
    const value = valueOf<Message[] | Message | undefined>(message, field);
    if (notation || !value || field.fieldKind === 'map') continue;
    const inner = innerBlock(member);
    const seen = new Set<string>();
    for (const item of Array.isArray(value) ? value : [value]) {
      const key = inner.identify(item);
      if (seen.has(key)) source.error(source.offsetOf(item), `${keyword} ${labelOf(inner, item)} is defined twice.`);
      seen.add(key);
      if (slice.due) await slice.rest();
      await checkRepeats(inner, item, source, slice);
    }
  }
}
