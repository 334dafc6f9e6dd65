import { createRequire } from 'node:module';

/** By the package's own name, which resolves alike from src/ and from dist/. */
export const VERSION = (createRequire(import.meta.url)('waybill/package.json') as { version: string }).version;
