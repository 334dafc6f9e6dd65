import { readdir } from 'node:fs/promises';
import type { Log } from '../../base/log.js';
import { checkFormat } from '../format.js';
import { damageError, type Head, openDatabase, readError, readHead } from './database.js';
import { ignoreMissing } from './files.js';
import { hasGap } from './gap.js';
import { Mark, MARK_FILE } from './mark.js';

/**
 * Checks a store before it is opened for writing, which would replace its logs, and changes no file.
 * Returns undefined if there is no store, or only the beginnings of one.
 */
export async function inspect(folder: string, log: Log): Promise<Head | undefined> {
  try {
    const names = (await readdir(folder).catch(ignoreMissing)) ?? [];
    const mark = Mark.read(folder);
    // A new store gets a mark of 0 before any other file, and a higher one before its first use.
    if (!mark && names.every((name) => name === MARK_FILE)) return undefined;
    if (mark === 0 && !names.includes('CURRENT')) return undefined;

    const db = await openDatabase(folder, { readOnly: true });
    const head = await readHead(db).finally(() => db.close());
    if (!head && mark === 0) return undefined;
    if (head) checkFormat(folder, head.version);
    if (!head || head.commit < (mark ?? 0)) {
      const confirmed = mark === undefined ? 'more were' : `${mark} were`;
      throw damageError(
        folder,
        `it has ${head?.commit ?? 0} commits, but ${confirmed} confirmed, so a log is cut or missing`,
      );
    }
    if (await hasGap(folder, names)) throw damageError(folder, 'its manifest is cut, or an older log is missing');
    if (mark === undefined) {
      log.warning(
        'STORE_MARK_LOST',
        `${MARK_FILE} in ${folder} is missing or damaged, so a cut log would go unnoticed at this start.`,
      );
    }
    return head;
  } catch (error) {
    throw readError(folder, error);
  }
}
