import { isIPv6 } from 'node:net';
import snmp from 'net-snmp';
import type { Address } from '../../base/address.js';
import { type LogOutput, Sends, topicName } from './output.js';

export const SNMP_PORT = 162;
/** Under the arc that Net-SNMP sets aside for local use. Waybill has no enterprise number of its own. */
export const DEFAULT_OID = '1.3.6.1.4.1.8072.9999.9999.6849';

/**
 * Sends each entry as an SNMPv2c trap. The trap is OID.0.1 for info, OID.0.2 for a warning and OID.0.3 for an alert. Its
 * variables OID.1.1 to OID.1.4 are the topic, the code, the text and the Broker.
 */
export function snmpOutput(to: Address, community: string, oid: string, onError: (error: Error) => void): LogOutput {
  const transport = isIPv6(to.host) ? 'udp6' : 'udp4';
  const session = snmp.createSession(to.host, community, { version: snmp.Version2c, trapPort: to.port, transport });
  // Traps get no answers, so whatever arrives at this socket is not parsed.
  session.dgram.removeAllListeners('message').on('error', onError);
  const sends = new Sends(onError);
  return {
    send({ topic, code, text, broker }) {
      const variables = [topicName(topic), code, text, broker].map((value, index) => ({
        oid: `${oid}.1.${index + 1}`,
        type: snmp.ObjectType.OctetString,
        value,
      }));
      // Hundredths of a second in 32 bits, which wrap after 497 days. The library takes zero for "unset".
      const upTime = Math.floor(process.uptime() * 100) % 2 ** 32 || 1;
      sends.add((done) => session.trap(`${oid}.0.${topic}`, variables, { upTime }, done));
    },
    async close() {
      await sends.settled();
      session.close();
    },
  };
}
