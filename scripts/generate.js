// Rebuilds the committed stubs from proto/. With --check it changes nothing, and fails if any is stale.
// WAYBILL_STUBS limits it to some of ts, ts-proto, go and python. For the first two, Node alone is enough.
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { generateClasses, LANGUAGES, runWith } from './stubs.js';

const check = process.argv.includes('--check');
const languages = process.env.WAYBILL_STUBS?.split(',') ?? Object.keys(LANGUAGES);
if (!languages.every((language) => Object.hasOwn(LANGUAGES, language))) {
  console.error(`WAYBILL_STUBS must list some of ${Object.keys(LANGUAGES).join(', ')}, with commas between.`);
  process.exit(1);
}

function contents(folder) {
  const paths = existsSync(folder) ? readdirSync(folder, { recursive: true }) : [];
  const files = paths.filter((path) => !path.includes('__pycache__') && statSync(join(folder, path)).isFile());
  return new Map(files.map((path) => [path, readFileSync(join(folder, path), 'utf8')]));
}

function bringUpToDate(folder, fresh) {
  const [present, wanted] = [contents(folder), contents(fresh)];
  for (const path of new Set([...present.keys(), ...wanted.keys()])) {
    if (present.get(path) === wanted.get(path)) continue;
    const file = join(folder, path);
    if (check) {
      console.error(`${file} is stale. Run: npm run generate`);
      process.exitCode = 1;
    } else if (wanted.has(path)) {
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, wanted.get(path));
    } else {
      rmSync(file);
    }
  }
}

// Stubs are made aside and only what differs is copied, so a generator that fails leaves the checkout as it was.
const scratch = mkdtempSync(join(tmpdir(), 'waybill-stubs-'));
process.on('exit', () => rmSync(scratch, { recursive: true }));
if (!check) runWith([], 'buf', ['format', '--write', 'proto']);

for (const language of languages) {
  const { stubFolder, exampleFolder, stubs } = LANGUAGES[language];
  stubs(scratch);
  generateClasses(language, 'examples/proto', join(scratch, exampleFolder));
  for (const folder of [stubFolder, exampleFolder]) bringUpToDate(folder, join(scratch, folder));
}
