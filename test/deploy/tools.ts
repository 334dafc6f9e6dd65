import { execFileSync } from 'node:child_process';
import { parseAllDocuments } from 'yaml';

/** The path of a program, which is installed into the tool cache if it is missing. */
export const tool = (name: string) =>
  execFileSync('scripts/tool.sh', ['--install', name], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  }).trim();

/** The objects that a folder of manifests builds into, by their kind. No cluster is asked. */
export function kustomize(folder: string) {
  const text = execFileSync(tool('kubectl'), ['kustomize', folder], { encoding: 'utf8' });
  return Object.fromEntries(parseAllDocuments(text).map((document) => [document.get('kind'), document.toJS()]));
}
