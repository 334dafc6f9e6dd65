import { createHash } from 'node:crypto';
import { BackupService } from '../../../gen/ts/waybill/v1/backup_service_pb.js';
import { WaybillError } from '../../base/errors.js';
import { LIMITS, MiB } from '../../base/limits.js';
import { Backup } from '../../server/backup/backup.js';
import type { Server } from '../../server/server.js';
import { implement } from '../service.js';

const PIECE_BYTES = MiB;
const running = new WeakMap<Server, number>();

export const backupService = implement(BackupService, {
  async *createBackup({ configOnly }, { server, signal }) {
    const release = reserve(server);
    let backup: Backup | undefined;
    try {
      backup = await Backup.take(server, configOnly);
      const start = { brokers: backup.brokers.map(({ name }) => name), estimatedBytes: BigInt(backup.estimatedBytes) };
      yield { part: { case: 'start', value: start } };
      const hash = createHash('sha256');
      let size = 0;
      for await (const bytes of backup.bytes()) {
        signal.throwIfAborted();
        hash.update(bytes);
        size += bytes.length;
        for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
          yield { part: { case: 'piece', value: bytes.subarray(at, at + PIECE_BYTES) } };
        }
      }
      server.log.info(
        'BACKUP_SENT',
        `A backup of ${size} bytes was sent${configOnly ? ', of configuration only' : ''}.`,
      );
      yield { part: { case: 'end', value: { sizeBytes: BigInt(size), sha256: hash.digest('hex') } } };
    } finally {
      release();
      await backup?.close();
    }
  },
});

function reserve(server: Server): () => void {
  const count = running.get(server) ?? 0;
  if (count >= LIMITS.backups) {
    const message = `The server is sending ${count} backups, which is its limit. Wait for one to end.`;
    throw new WaybillError('QUOTA_EXCEEDED', message, { limit: 'backups' });
  }
  running.set(server, count + 1);
  return () => running.set(server, running.get(server)! - 1);
}
