import type { Language } from './language.js';

const ALL = ['typescript', 'go', 'python', 'java'];

const chosen = process.env.WAYBILL_CLIENTS ? process.env.WAYBILL_CLIENTS.toLowerCase().split(',') : ALL;
if (!chosen.every((folder) => ALL.includes(folder)))
  throw new Error(`WAYBILL_CLIENTS must list some of ${ALL.join(', ')}, with commas between.`);

/** Those that WAYBILL_CLIENTS names, or else all. */
export const LANGUAGES: Language[] = await Promise.all(
  ALL.filter((folder) => chosen.includes(folder)).map(
    async (folder) => (await import(/* @vite-ignore */ `${import.meta.dirname}/${folder}/language.ts`)).default,
  ),
);
