import { statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { readConfigWithProtos } from '../cli/files/embedded-protos.js';
import { type Application, applyConfiguration } from '../config/apply.js';
import { checkAlone } from '../config/check.js';
import { readConfiguration } from '../config/read.js';
import { describeProblem } from '../config/source.js';
import { quote } from '../base/errors.js';
import type { Server } from '../server/server.js';

/**
 * Reads the file of `serve --config` now, so that one which does not parse stops the start before any data is touched.
 * The result merges it into a server that is open but not yet taking calls. A merge destroys nothing.
 */
export async function configurationAtStart(path: string, stdin: Readable): Promise<(server: Server) => Promise<void>> {
  let text = await readConfigWithProtos(path, stdin);
  const first = await readConfiguration(text);
  if (first.source.errorCount > 0) await checkAlone(first);
  first.source.refuseIfFaulty('INVALID_CONFIG');

  return async (server) => {
    // A standby may have waited for months, and the old text would undo what was applied since. A pipe reads only once.
    if (path !== '-' && statSync(path, { throwIfNoEntry: false })?.isFile())
      text = await readConfigWithProtos(path, stdin);
    // Parsed anew each time, since a parsed file keeps the errors of the attempt that used it.
    const application: Application = { server, broker: () => server.brokers.get(''), wholeServer: true };
    const { created, updated, warnings } = await applyConfiguration(await readConfiguration(text), application);
    for (const warning of warnings.slice(0, 20))
      server.log.warning('CONFIG_WARNING', describeProblem(text.name, warning));
    server.log.info('CONFIG_APPLIED', `${quote(text.name)} was applied: ${created} created, ${updated} updated.`);
  };
}
