import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import { LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import type { Address } from '../../base/address.js';
import { timeOf } from './entries.js';
import { type LogOutput, Sends, textWithBroker } from './output.js';

export const SYSLOG_PORT = 514;

export const FACILITIES: ReadonlyMap<string, number> = new Map([
  ['user', 1],
  ['daemon', 3],
  ...Array.from({ length: 8 }, (_, n) => [`local${n}`, 16 + n] as const),
]);

const SEVERITIES = { [LogTopic.ALERT]: 1, [LogTopic.WARNING]: 4, [LogTopic.INFO]: 6, [LogTopic.UNSPECIFIED]: 6 };

/** Sends each entry as one UDP datagram in the format of RFC 5424, with its code as the message id. */
export function syslogOutput({ host, port }: Address, facility: number, onError: (error: Error) => void): LogOutput {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4').on('error', onError);
  socket.unref();
  const sends = new Sends(onError);
  return {
    send(entry) {
      const priority = facility * 8 + SEVERITIES[entry.topic];
      const time = new Date(timeOf(entry)).toISOString();
      const header = `<${priority}>1 ${time} ${hostname()} waybill ${process.pid} ${entry.code.slice(0, 32)} -`;
      // The byte order mark is how the format says that the text is UTF-8.
      sends.add((done) => socket.send(`${header} \ufeff${textWithBroker(entry)}`, port, host, done));
    },
    async close() {
      await sends.settled();
      socket.close();
    },
  };
}
