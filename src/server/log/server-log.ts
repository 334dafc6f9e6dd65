import { EventEmitter, once } from 'node:events';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import type { DestinationStream } from 'pino';
import { type LogEntry, LogEntrySchema, LogSettingsSchema, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import type { Clock } from '../../base/clock.js';
import { WaybillError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { type LogEntries, UNWRITTEN_ENTRIES } from './entries.js';
import { jsonLines } from './json.js';
import type { LogOutput } from './output.js';
import { targetsOf } from './settings.js';
import { snmpOutput } from './snmp.js';
import { syslogOutput } from './syslog.js';

const TEXT_CHARACTERS = 4000;
/** The audit trail cannot be muted, or the muting would be the first thing that it missed. */
const AUDIT_CODES = ['AUDIT', 'ACL_CHANGED', 'ACCESS_REFUSED'];

export interface ServerLogOptions {
  readonly clock: Clock;
  /** Where the JSON lines go. */
  readonly stderr: DestinationStream;
  readonly snmpCommunity: string;
}

/** Takes what all parts of a server have to say, and passes it to the stored log and to the outputs. */
export class ServerLog implements Log {
  private settings = create(LogSettingsSchema);
  private outputs: LogOutput[] = [];
  private stored?: LogEntries;
  /** What was logged while no store was open. */
  private readonly early: LogEntry[] = [];
  private readonly appended = new EventEmitter().setMaxListeners(0);
  private readonly toStderr: (entry: LogEntry) => void;

  constructor(private readonly options: ServerLogOptions) {
    this.toStderr = jsonLines(options.stderr);
  }

  info(code: string, text: string): void {
    this.write(LogTopic.INFO, code, text);
  }

  warning(code: string, text: string): void {
    this.write(LogTopic.WARNING, code, text);
  }

  alert(code: string, text: string): void {
    this.write(LogTopic.ALERT, code, text);
  }

  /** A log whose entries name a Broker. */
  about(broker: string): Log {
    return {
      info: (code, text) => this.write(LogTopic.INFO, code, text, broker),
      warning: (code, text) => this.write(LogTopic.WARNING, code, text, broker),
      alert: (code, text) => this.write(LogTopic.ALERT, code, text, broker),
    };
  }

  get entries(): LogEntries {
    if (this.stored) return this.stored;
    throw new WaybillError('SERVER_STOPPING', 'The server log is closed.');
  }

  /** Resolves when the next entry can be read. */
  async nextEntry(signal: AbortSignal): Promise<void> {
    await once(this.appended, 'entry', { signal });
  }

  configure(settings = create(LogSettingsSchema)): void {
    const { syslog, facility, snmp, oid } = targetsOf(settings);
    void this.closeOutputs();
    this.settings = settings;
    if (syslog) this.outputs.push(syslogOutput(syslog, facility, this.reportOnce('syslog')));
    if (snmp) this.outputs.push(snmpOutput(snmp, this.options.snmpCommunity, oid, this.reportOnce('SNMP')));
  }

  attach(entries: LogEntries): void {
    this.stored = entries;
    for (const entry of this.early.splice(0)) entries.append(entry);
  }

  /** Keeps what was logged so far from the next store, where it would follow later entries of another server. */
  forgetEarly(): void {
    this.early.length = 0;
  }

  /** Finishes writing and sending. Entries still reach stderr afterwards. */
  async detach(): Promise<void> {
    const { stored } = this;
    this.stored = undefined;
    await Promise.all([stored?.flush(), this.closeOutputs()]);
  }

  private write(topic: LogTopic, code: string, text: string, broker = ''): void {
    if (this.settings.mutedTopics.includes(topic) && !AUDIT_CODES.includes(code)) return;
    const createTime = timestampFromMs(this.options.clock.now());
    const entry = create(LogEntrySchema, { createTime, topic, code, text: oneLine(text), broker });
    if (this.stored) this.stored.append(entry);
    else if (this.early.length < UNWRITTEN_ENTRIES) this.early.push(entry);
    if (!this.settings.muteStderr) this.toStderr(entry);
    for (const output of this.outputs) output.send(entry);
    this.appended.emit('entry');
  }

  private async closeOutputs(): Promise<void> {
    await Promise.all(this.outputs.splice(0).map((output) => output.close()));
  }

  /** Only once, since the report goes to the failing output too. */
  private reportOnce(output: string): (error: Error) => void {
    let reported = false;
    return ({ message }) => {
      if (reported) return;
      reported = true;
      this.warning('LOG_OUTPUT_FAILED', `An entry was not sent to ${output}: ${message}. Later ones are still tried.`);
    };
  }
}

/** No text can forge a second entry in a line-based collector, or send commands to a terminal. */
function oneLine(text: string): string {
  const line = text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]+ */gu, ' ');
  const kept = line.length > TEXT_CHARACTERS ? `${line.slice(0, TEXT_CHARACTERS - 1)}…` : line;
  return kept.replace(/\p{Cs}/gu, '\ufffd');
}
