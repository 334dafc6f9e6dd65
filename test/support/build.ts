import { execFileSync } from 'node:child_process';

/** Tests that start the `waybill` program run what is in dist/, so it is built first. */
export default function build() {
  execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' });
}
