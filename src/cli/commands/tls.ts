import { generateKeyPairSync } from 'node:crypto';
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { durationFromMs } from '@bufbuild/protobuf/wkt';
import { type Certificate, CertificateSchema } from '../../../gen/ts/waybill/v1/client_pb.js';
import type { TlsSettings } from '../../../gen/ts/waybill/v1/security_pb.js';
import { GetSecuritySettingsResponseSchema, SecurityService } from '../../../gen/ts/waybill/v1/security_service_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { formatName, isDistinguished } from '../../security/distinguished-name.js';
import { readPasswordFile } from '../../transport/profile.js';
import { duration, onOrOff, wholeNumber } from '../arguments.js';
import { type Commands, examples, noun } from '../cli.js';
import { messageJson } from '../output/output.js';
import { showStatus } from './security.js';
import { privateService } from '../sign-in.js';
import { type Cell, cellText } from '../output/text.js';
import { maskOf } from '../update-mask.js';

interface TlsFlags extends Partial<Omit<TlsSettings, '$typeName' | '$unknown'>> {
  readonly keystorePasswordFile?: string;
  readonly plainPort?: boolean;
  readonly saveOnly?: boolean;
  readonly force?: boolean;
}

const FORCE = ['--force', 'even if you could no longer sign in'] as const;
const PASSWORD_FILE = [
  '--keystore-password-file <file>',
  "a file on this machine with the keystore's password",
] as const;

export const addTlsCommands: Commands = (program, cli) => {
  noun(program, 'tls', 'Set up TLS and certificates');
  addSettings(program, cli);
  addCertificates(program, cli);
};

const addSettings: Commands = (program, cli) => {
  const tls = noun(program, 'tls', '');
  tls
    .command('show')
    .description('Show the saved TLS settings, and those in force where they differ')
    .addHelpText('after', examples('waybill tls show'))
    .action(async () => {
      const reply = await cli.service(SecurityService).getSecuritySettings({});
      const [saved, active] = [reply.settings?.tls, reply.activeTls].map(linesOf);
      const lines = Object.entries(saved).map(([label, value]) => [
        label,
        value === active[label] ? value : `${value ?? 'none'} (in force: ${active[label] ?? 'none'})`,
      ]);
      await cli.out.detail(GetSecuritySettingsResponseSchema, reply, {
        Folder: reply.configFolder,
        ...(Object.fromEntries(lines) as Record<string, Cell>),
        'Saved certificate': reply.savedCertificate?.subject,
      });
    });

  tls
    .command('set')
    .description("Check, save and apply TLS settings; paths are within the server's configuration folder")
    .option('--keystore <path>', "the server's certificate chain and key, as PEM or PKCS#12")
    .option('--key-file <path>', 'the key, if the keystore does not hold it')
    .option(...PASSWORD_FILE)
    .option('--truststore <path>', 'the authorities of client certificates, a file or a folder; "" for none')
    .option('--revocation-list <path>', 'revocation lists, a file or a folder; "" for none')
    .option('--min-version <version>', 'TLSv1.2 or TLSv1.3')
    .option('--max-version <version>', 'TLSv1.2 or TLSv1.3')
    .option('--cipher-suites <list>', 'an OpenSSL cipher list')
    .option('--chain-depth <count>', 'the most authorities above a client certificate', wholeNumber(1, 32))
    .option('--plain-port <on|off>', 'whether the port without TLS stays open', onOrOff)
    .option('--save-only', 'leave what is in force until "waybill security reload" or the next start')
    .option(...FORCE)
    .addHelpText(
      'after',
      examples(
        'waybill tls set --keystore tls.crt --key-file tls.key --truststore ca.crt',
        'waybill tls set --plain-port off',
      ),
    )
    .action(async ({ keystorePasswordFile, plainPort, saveOnly, force, ...stated }: TlsFlags) => {
      const keystorePassword = keystorePasswordFile && readPasswordFile(keystorePasswordFile);
      const settings = { ...stated, keystorePassword, plainPortOff: plainPort === undefined ? undefined : !plainPort };
      const paths = maskOf(settings).paths.map((name) => `tls.${name.replace(/[A-Z]/g, '_$&').toLowerCase()}`);
      const request = { settings: { tls: settings }, updateMask: { paths }, saveOnly, force };
      const service = keystorePassword ? privateService(cli) : cli.service(SecurityService);
      await showStatus(cli, (await service.updateSecuritySettings(request)).status!);
    });

  tls
    .command('off')
    .description('Close the TLS ports, and forget the TLS settings')
    .option(...FORCE)
    .addHelpText('after', examples('waybill tls off'))
    .action(async ({ force }: TlsFlags) => {
      await cli.confirm('Turn TLS off?');
      const { status } = await cli
        .service(SecurityService)
        .updateSecuritySettings({ updateMask: { paths: ['tls'] }, force });
      await showStatus(cli, status!);
    });
};

const addCertificates: Commands = (program, cli) => {
  const tls = noun(program, 'tls', '');
  tls
    .command('inspect <path>')
    .description("List the certificates in a keystore or a trust store in the server's configuration folder")
    .option(...PASSWORD_FILE)
    .addHelpText('after', examples('waybill tls inspect ca.crt'))
    .action(async (path: string, { keystorePasswordFile }: TlsFlags) => {
      const password = keystorePasswordFile && readPasswordFile(keystorePasswordFile);
      const service = password ? privateService(cli) : cli.service(SecurityService);
      const { certificates } = await service.listCertificates({ path, password });
      await cli.out.table<Certificate>(CertificateSchema, certificates, {
        Subject: ({ subject }) => subject,
        Issuer: ({ issuer }) => issuer,
        Serial: ({ serialNumber }) => serialNumber,
        Expires: ({ endTime }) => endTime,
      });
    });

  tls
    .command('issue <subject> <file>')
    .description('Make a key here, have the authority of "waybill secure" sign it, and write both to a new file')
    .option('--lifetime <time>', 'how long the certificate is valid (default: 365d)', duration)
    .addHelpText(
      'after',
      examples('waybill tls issue billing billing.pem', 'waybill tls issue "CN=billing,O=Shop" billing.pem'),
    )
    .action(async (name: string, file: string, { lifetime = 0 }: { lifetime?: number }) => {
      if (existsSync(file)) throw new WaybillError('INVALID_ARGUMENT', `${quote(file)} exists. Name a new file.`);
      const { publicKey, privateKey } = generateKeyPairSync('ec', {
        namedCurve: 'P-256',
        publicKeyEncoding: { type: 'spki', format: 'pem' },
        privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
      });
      const subject = isDistinguished(name) ? name : formatName([[{ type: 'CN', value: name }]]);
      const request = { subject, publicKeyPem: publicKey, lifetime: durationFromMs(lifetime) };
      const { certificatePem, certificate } = await cli.service(SecurityService).issueCertificate(request);
      await writeFile(file, certificatePem + privateKey, { flag: 'wx', mode: 0o600 }).catch(
        ({ code }: NodeJS.ErrnoException) => {
          throw new WaybillError('INVALID_ARGUMENT', `Cannot write ${quote(file)} (${code}). Name another file.`, {
            file,
          });
        },
      );
      const sentence = `Wrote the certificate and key of ${quote(certificate!.subject)} to ${quote(file)}.`;
      await cli.out.result(
        `${sentence} They expire at ${cellText(certificate!.endTime)}.`,
        messageJson(CertificateSchema, certificate!),
      );
    });
};

function linesOf(tls: TlsSettings | undefined): Record<string, string | undefined> {
  return {
    Keystore: tls?.keystore,
    'Key file': tls?.keyFile || undefined,
    'Trust store': tls?.truststore || undefined,
    'Revocation list': tls?.revocationList || undefined,
    Versions: tls && `${tls.minVersion || 'TLSv1.2'} to ${tls.maxVersion || 'TLSv1.3'}`,
    'Cipher suites': tls?.cipherSuites || undefined,
    'Chain depth': tls && String(tls.chainDepth || LIMITS.chainDepth),
    'Plain port': tls?.plainPortOff ? 'off' : 'on',
  };
}
