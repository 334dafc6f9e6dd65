// Checks the format of all Go that is written by hand, and runs go vet and staticcheck on the modules in the folders given.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { goTools, run } from './toolchains.js';

const unformatted = execFileSync('gofmt', ['-l', 'bench', 'clients/go', 'examples/go', 'test'], { encoding: 'utf8' });
if (unformatted) {
  console.error(`Run gofmt -w on:\n${unformatted}`);
  process.exitCode = 1;
}
for (const cwd of process.argv.slice(2)) {
  run('go', ['vet', './...'], { cwd });
  run(join(goTools(), 'staticcheck'), ['./...'], { cwd });
}
