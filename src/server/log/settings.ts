import { type LogSettings, LogTopic } from '../../../gen/ts/waybill/v1/log_pb.js';
import { type Address, parseAddress } from '../../base/address.js';
import { messageOf, quote, WaybillError } from '../../base/errors.js';
import { DEFAULT_OID, SNMP_PORT } from './snmp.js';
import { FACILITIES, SYSLOG_PORT } from './syslog.js';

const TOPICS = [LogTopic.INFO, LogTopic.WARNING, LogTopic.ALERT];
const OID = /^1\.3(\.(0|[1-9]\d{0,8})){2,100}$/;

export interface LogTargets {
  readonly syslog?: Address;
  readonly facility: number;
  readonly snmp?: Address;
  readonly oid: string;
}

/** Checks log settings, and returns where they send entries, with the defaults filled in. */
export function targetsOf(settings: LogSettings): LogTargets {
  if (!settings.mutedTopics.every((topic, index, all) => TOPICS.includes(topic) && all.indexOf(topic) === index)) {
    throw invalid('muted_topics', 'The topics are info, warning and alert, and each may be named once.');
  }
  const facility = FACILITIES.get(settings.syslogFacility || 'daemon');
  if (facility === undefined) {
    throw invalid('syslog_facility', `${quote(settings.syslogFacility)} is not user, daemon, or local0 to local7.`);
  }
  const oid = settings.snmpOid || DEFAULT_OID;
  if (!OID.test(oid)) throw invalid('snmp_oid', `${quote(oid)} is not an OID such as ${DEFAULT_OID}.`);
  return {
    syslog: addressIn('syslog_address', settings.syslogAddress, SYSLOG_PORT),
    facility,
    snmp: addressIn('snmp_address', settings.snmpAddress, SNMP_PORT),
    oid,
  };
}

function addressIn(field: string, text: string, defaultPort: number): Address | undefined {
  if (text === '') return undefined;
  let address: Address;
  try {
    address = parseAddress(text, defaultPort);
  } catch (error) {
    throw invalid(field, messageOf(error));
  }
  if (address.port === 0) throw invalid(field, 'Nothing can be sent to port 0.');
  return address;
}

function invalid(field: string, cause: string): WaybillError {
  return new WaybillError('INVALID_ARGUMENT', `log.${field}: ${cause}`, { field: `log.${field}` });
}
