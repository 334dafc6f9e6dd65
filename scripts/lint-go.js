// Checks the Go modules in the folders that are given, with gofmt, go vet and staticcheck.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { goTools, run } from './toolchains.js';

const folders = process.argv.slice(2);
const unformatted = execFileSync('gofmt', ['-l', ...folders], { encoding: 'utf8' });
if (unformatted) {
  console.error(`Run gofmt -w on:\n${unformatted}`);
  process.exitCode = 1;
}
for (const cwd of folders) {
  run('go', ['vet', './...'], { cwd });
  run(join(goTools(), 'staticcheck'), ['./...'], { cwd });
}
