import { type AddressInfo, createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Connection } from '../../../src/store/postgres/connection.js';
import { parseDatabaseUrl } from '../../../src/store/postgres/url.js';

/** A message of PostgreSQL's protocol. */
function message(type: string, body: string): Buffer {
  const bytes = Buffer.from(`${type}\0\0\0\0${body}`);
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

const REFUSAL = message('E', 'SFATAL\0C28000\0Mno pg_hba.conf entry\0\0');
const RESTARTING = message('E', 'SFATAL\0C57P03\0Mthe database system is starting up\0\0');

/** A member of a database that answers what it is sent with each reply in turn. */
async function member(...replies: Buffer[]): Promise<string> {
  const server = createServer((socket) => {
    const left = [...replies];
    socket.on('data', () => socket.write(left.shift() ?? '')).on('error', () => {});
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

const open = (...members: string[]) => Connection.open(parseDatabaseUrl(`postgres://me@${members.join()}/db`), 'test');

test('a login that one member refuses is worth another try while another member restarts', async () => {
  await expect(open(await member(REFUSAL), await member(RESTARTING))).rejects.toMatchObject({
    reason: 'UNREACHABLE',
    message: expect.stringContaining('no pg_hba.conf entry'),
  });
});

test('a login that every member refuses has failed for good', async () => {
  await expect(open(await member(REFUSAL), await member(REFUSAL))).rejects.toMatchObject({ reason: 'STORE_FAILED' });
});

test('a missing password is called that', async () => {
  vi.stubEnv('PGPASSWORD', undefined);
  const challenge = [message('R', '\0\0\0\x0aSCRAM-SHA-256\0\0'), message('R', '\0\0\0\x0br=nonce,s=c2FsdA==,i=1')];
  await expect(open(await member(...challenge))).rejects.toThrow('refused the login: it needs a password');
});
