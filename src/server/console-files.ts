import { readFile } from 'node:fs/promises';
import { extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type HttpHandler, sendText } from './http.js';

/** dist/console, whether this file runs from dist/src or, in a test, from src. */
const BUILT = new URL(import.meta.url.endsWith('.ts') ? '../../dist/console' : '../../console', import.meta.url);

/** The only paths that are looked up. None of them can leave the folder. */
const FILE_PATH = /^\/(?:assets\/)?[\w-]+\.(?:html|js|css|svg)$/;

const CONTENT_TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** The page may load only its own files and call only this server. It cannot be framed, nor turn text into markup. */
const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

/** Serves the built console. Its files hold nothing of the server's, so they need no credentials. */
export function consoleFiles(folder = fileURLToPath(BUILT)): HttpHandler {
  return async (request, response) => {
    const [asked] = (request.url ?? '').split('?');
    const path = asked === '/' ? '/index.html' : asked;
    const content = FILE_PATH.test(path) ? await readFile(join(folder, path)).catch(() => undefined) : undefined;
    if (!content) {
      const unbuilt = 'The console has not been built. Run "npm run build:console".';
      const unknown = 'Not found. The console is at /, and the API at /waybill.v1.SERVICE/METHOD.';
      return sendText(response, 404, asked === '/' ? unbuilt : unknown);
    }
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      return sendText(response.setHeader('allow', 'GET, HEAD'), 405, 'The files of the console can only be read.');
    }
    response.writeHead(200, {
      'content-type': CONTENT_TYPES[extname(path)],
      'content-length': content.length,
      // An asset has a hash of its content in its name.
      'cache-control': path.startsWith('/assets/') ? 'max-age=31536000, immutable' : 'no-cache',
      'content-security-policy': POLICY,
      'cross-origin-opener-policy': 'same-origin',
      'cross-origin-resource-policy': 'same-origin',
      'referrer-policy': 'same-origin',
      'x-content-type-options': 'nosniff',
    });
    response.end(content);
  };
}
