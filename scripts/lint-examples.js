// Checks the Go that is written by hand: the examples, the benchmark's client and the interop programs.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { goTools, run } from './toolchains.js';

const staticcheck = join(goTools(), 'staticcheck');
const unformatted = execFileSync('gofmt', ['-l', 'examples/go', 'bench/go', 'test/interop/go'], { encoding: 'utf8' });
if (unformatted) {
  console.error(`Run gofmt -w on:\n${unformatted}`);
  process.exitCode = 1;
}
for (const cwd of ['examples/go', 'bench/go']) {
  run('go', ['vet', './...'], { cwd });
  run(staticcheck, ['./...'], { cwd });
}
