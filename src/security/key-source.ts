import { get as httpGet, type IncomingMessage } from 'node:http';
import { get as httpsGet } from 'node:https';
import type { JWK } from 'jose';
import type { TokenIssuer } from '../../gen/ts/waybill/v1/security_pb.js';
import { messageOf, quote } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import { systemAuthorities } from '../base/system-authorities.js';
import type { ConfigFolder } from './config-folder.js';
import { privateUrl } from './issuer-settings.js';

const KEY_TYPES = ['RSA', 'EC', 'OKP'];

type Document = Readonly<Record<string, unknown>>;

/** Reads an issuer's public signing keys, from its file or by its discovery document. An error's message is a sentence. */
export async function readKeys(issuer: TokenIssuer, folder: ConfigFolder): Promise<JWK[]> {
  const { url, keysFile, caFile } = issuer;
  if (keysFile) return keysIn(documentOf(await folder.read(keysFile), keysFile), keysFile);
  const ca = caFile ? await folder.read(caFile) : undefined;
  const discovery = new URL(`${url.replace(/\/$/, '')}/.well-known/openid-configuration`);
  const { issuer: stated, jwks_uri: link } = await fetchDocument(discovery, ca);
  if (stated !== url) {
    throw new Error(
      `Its discovery document is that of ${quote(typeof stated === 'string' ? stated : '')}, and the url must be exactly that.`,
    );
  }
  const keysUrl = privateUrl(link);
  if (!keysUrl || (keysUrl.protocol === 'http:' && discovery.protocol !== 'http:')) {
    throw new Error('Its discovery document has no "jwks_uri" with https.');
  }
  return keysIn(await fetchDocument(keysUrl, ca), keysUrl.href);
}

/** `fetch` cannot be given authorities, and follows redirects. */
async function fetchDocument(url: URL, ca: Buffer | undefined): Promise<Document> {
  const signal = AbortSignal.timeout(LIMITS.issuerTimeoutMs);
  const options = { signal, agent: false, headers: { accept: 'application/json, application/jwk-set+json' } };
  const chunks: Buffer[] = [];
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const request =
        url.protocol === 'http:'
          ? httpGet(url, options, resolve)
          : httpsGet(url, { ...options, ca: ca ?? systemAuthorities() }, resolve);
      request.on('error', reject);
    });
    let bytes = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      if ((bytes += chunk.length) > LIMITS.issuerDocumentBytes)
        throw new Error(`it is over ${LIMITS.issuerDocumentBytes} bytes`);
      chunks.push(chunk);
    }
    if (response.statusCode !== 200) throw new Error(`the answer has the status ${response.statusCode}`);
  } catch (error) {
    const cause = signal.aborted ? 'no answer came in time' : messageOf(error) || (error as NodeJS.ErrnoException).code;
    throw new Error(`Cannot fetch ${quote(url.href)}: ${cause}.`);
  }
  return documentOf(Buffer.concat(chunks), url.href);
}

/** The parser's own message is withheld, since it quotes text that may be a private key. */
function documentOf(bytes: Buffer, place: string): Document {
  try {
    return Object(JSON.parse(new TextDecoder().decode(bytes))) as Document;
  } catch {
    throw new Error(`${quote(place)} is not JSON.`);
  }
}

function keysIn({ keys }: Document, place: string): JWK[] {
  if (!Array.isArray(keys)) throw new Error(`${quote(place)} is not a JSON Web Key Set, which has a list "keys".`);
  const signing = (keys as (JWK | null)[]).filter(
    (key): key is JWK => KEY_TYPES.includes(key?.kty ?? '') && key?.use !== 'enc',
  );
  if (signing.length > LIMITS.issuerKeys) throw new Error(`${quote(place)} has over ${LIMITS.issuerKeys} keys.`);
  if (signing.some((key) => 'd' in key)) throw new Error(`${quote(place)} has a private key. Give only public ones.`);
  return signing;
}
