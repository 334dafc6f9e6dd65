import { InvalidArgumentError, Option } from 'commander';
import { type Address, parseAddress } from '../base/address.js';
import { duration, notEmpty, onOrOff, size, wholeNumber } from '../cli/arguments.js';
import { type Commands, examples } from '../cli/cli.js';
import { formatDuration, formatSize } from '../cli/output/text.js';
import { messageOf, WaybillError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { isPostgresUrl } from '../store/postgres/url.js';
import { DEFAULT_PORT, DEFAULT_TARGET } from '../transport/target.js';
import { DEFAULT_DATA, DEFAULT_HTTP, type ServeFlags } from './serve-flags.js';

export const addServeCommand: Commands = (program, cli) => {
  const command = program
    .command('serve')
    .description('Run a server until SIGTERM or Ctrl-C')
    .addHelpText(
      'after',
      examples(
        'waybill serve',
        'waybill serve --data /var/lib/waybill --broker orders',
        'waybill serve --data ./second --listen 127.0.0.1:7849 --http off',
        'waybill serve --store postgres://waybill@db1,db2,db3/waybill --advertise broker1:6849',
      ),
    )
    .action(async (flags: ServeFlags) => (await import('./serve.js')).serve(flags, cli));
  for (const option of serveOptions()) {
    command.addOption(option.env(`WAYBILL_${option.name().toUpperCase().replaceAll('-', '_')}`));
  }
};

export function serveOptions(): Option[] {
  const { connections, diskReserveBytes, keepaliveMs, keepaliveTimeoutMs } = LIMITS;
  return [
    new Option('--data <dir>', 'the data folder, made if it is missing').argParser(dataFolder).default(DEFAULT_DATA),
    // No parser, since a refusal here would print the password.
    new Option(
      '--store <url>',
      'keep the data in PostgreSQL instead; servers that share it are standbys for each other',
    ),
    new Option('--listen <host:port>', 'where to take gRPC calls; port 0 picks a free one')
      .argParser(addressArgument(DEFAULT_PORT))
      .default(parseAddress(DEFAULT_TARGET), DEFAULT_TARGET),
    new Option('--advertise <host:port>', 'where others reach this server (default: where it listens)').argParser(
      addressArgument(DEFAULT_PORT),
    ),
    new Option(
      '--http <host:port|off>',
      `where to answer HTTP (default: ${DEFAULT_HTTP.host}:${DEFAULT_HTTP.port}, or a free port if that is taken)`,
    ).argParser((text) => (text === 'off' ? text : addressArgument(DEFAULT_HTTP.port)(text))),
    new Option('--http-names <names>', 'other host names by which browsers reach the console, with commas').argParser(
      (text) => text.split(',').map((name) => addressArgument(DEFAULT_HTTP.port)(name.trim()).host),
    ),
    new Option('--broker <name>', 'the name of the default Broker, at the first start').default('default'),
    new Option('--config <file>', 'a configuration file to merge in at each start, before any call').argParser(
      notEmpty,
    ),
    new Option(
      '--config-dir <dir>',
      'where user files and certificates are (default: "config" in the data folder)',
    ).argParser(notEmpty),
    new Option('--tls-port <port>', 'the port for TLS (default: one below that of --listen)').argParser(
      wholeNumber(0, 65535),
    ),
    new Option('--mutual-tls-port <port>', 'the port for client certificates (default: two below)').argParser(
      wholeNumber(0, 65535),
    ),
    new Option('--recovery [on|off]', 'to get back in: let every caller administer, on loopback only')
      .argParser(onOrOff)
      .preset('on')
      .default(false, 'off'),
    // It takes a value so that WAYBILL_ALLOW_ANONYMOUS=false means what it says.
    new Option('--allow-anonymous [on|off]', 'let callers without credentials in from other machines')
      .argParser(onOrOff)
      .preset('on')
      .default(false, 'off'),
    new Option('--max-connections <count>', 'the most gRPC connections')
      .argParser(wholeNumber(1, 1e7))
      .default(connections),
    new Option('--disk-reserve <size>', 'refuse publishes while less disk than this is free')
      .argParser(size)
      .default(diskReserveBytes, formatSize(diskReserveBytes)),
    new Option(
      '--memory-budget <size>',
      "the memory that load may take (default: half of the container's or machine's)",
    ).argParser(memoryBudget),
    new Option('--keepalive <time>', 'how often to ping each connection')
      .argParser(pingTime)
      .default(keepaliveMs, formatDuration(keepaliveMs)),
    new Option('--keepalive-timeout <time>', 'drop a connection whose ping is unanswered for this long')
      .argParser(pingTime)
      .default(keepaliveTimeoutMs, formatDuration(keepaliveTimeoutMs)),
    new Option('--snmp-community <text>', "the community of the log's SNMP traps")
      .argParser(notEmpty)
      .default('public'),
    new Option(
      '--otlp <url>',
      "send spans of sampled events' waits to this OpenTelemetry collector, by OTLP over HTTP",
    ).argParser(collectorUrl),
  ];
}

export function addressArgument(defaultPort: number): (text: string) => Address {
  return (text) => {
    try {
      return parseAddress(text, defaultPort);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

/** Its refusal is not commander's, which would repeat a password in the URL. */
function collectorUrl(text: string): URL {
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (url && !url.username && !url.password) return url;
  const message = '--otlp takes a URL such as http://collector:4318. Put credentials in OTEL_EXPORTER_OTLP_HEADERS.';
  throw new WaybillError('INVALID_ARGUMENT', message);
}

function pingTime(text: string): number {
  const ms = duration(text);
  if (ms >= 100 && ms <= 86_400_000) return ms;
  throw new InvalidArgumentError('Give a time from 100ms to 1d.');
}

/** Its refusal is not commander's, which would repeat the URL with its password. */
export function dataFolder(text: string): string {
  if (!isPostgresUrl(text)) return notEmpty(text);
  throw new WaybillError('INVALID_ARGUMENT', "--data takes a folder, not a database's URL, which is for --store.");
}

function memoryBudget(text: string): number {
  const bytes = size(text);
  if (bytes >= LIMITS.smallestMemoryBudgetBytes) return bytes;
  throw new InvalidArgumentError(`It must be at least ${formatSize(LIMITS.smallestMemoryBudgetBytes)}.`);
}
