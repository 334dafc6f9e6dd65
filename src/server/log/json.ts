import { type DestinationStream, pino } from 'pino';
import { type LogEntry, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import { timeOf } from './entries.js';

/** Writes each entry as a line of JSON, with the level names that log collectors know. */
export function jsonLines(destination: DestinationStream): (entry: LogEntry) => void {
  const logger = pino({ timestamp: false, base: null, formatters: { level: (level) => ({ level }) } }, destination);
  return (entry) => {
    const level = entry.topic === LogTopic.ALERT ? 'error' : entry.topic === LogTopic.WARNING ? 'warn' : 'info';
    const time = new Date(timeOf(entry)).toISOString();
    logger[level]({ time, code: entry.code, broker: entry.broker || undefined, msg: entry.text });
  };
}
