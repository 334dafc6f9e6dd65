import { buildRelease } from '../../bench/kit/releases.js';
import { RELEASES, TODAY } from './releases.js';

export default function buildReleases() {
  for (const release of RELEASES) buildRelease(release, TODAY.root);
}
