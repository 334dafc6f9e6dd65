// Fails when proto/ would break a program, or stored data, that was made for a baseline.
//
//   npm run check:breaking -- COMMIT | DESCRIPTOR_SET_FILE
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runWith } from './stubs.js';

const GOOGLE_RPC = 'node_modules/google-proto-files/google/rpc';

/** buf could read the commit itself, but would miss the google.rpc protos, which are not in git. */
function checkOut(commit) {
  if (spawnSync('git', ['rev-parse', '--verify', '--end-of-options', `${commit}:proto`]).status !== 0) {
    console.error(`${JSON.stringify(commit)} is neither a file nor a commit that has proto/.`);
    process.exit(2);
  }
  const folder = mkdtempSync(join(tmpdir(), 'waybill-baseline-'));
  process.on('exit', () => rmSync(folder, { recursive: true }));
  execFileSync('git', ['archive', '--output', join(folder, 'protos.tar'), commit, 'proto', 'buf.yaml']);
  execFileSync('tar', ['-xf', 'protos.tar'], { cwd: folder });
  cpSync(GOOGLE_RPC, join(folder, GOOGLE_RPC), { recursive: true });
  return folder;
}

const [baseline] = process.argv.slice(2);
if (!baseline) {
  console.error('Name a commit or a descriptor set to compare with, as in: npm run check:breaking -- HEAD');
  process.exit(2);
}
const isFile = statSync(baseline, { throwIfNoEntry: false })?.isFile();
runWith([], 'buf', ['breaking', 'proto', '--against', isFile ? baseline : join(checkOut(baseline), 'proto')]);
