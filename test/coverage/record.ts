import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Channel, status } from '@grpc/grpc-js';
import { afterAll, inject } from 'vitest';

// Notes each RPC that answered a call from this process. One that only ever failed does not count.

const answered = new Set<string>();
const { createCall } = Channel.prototype;

Channel.prototype.createCall = function (path, ...rest) {
  const call = createCall.call(this, path, ...rest);
  const start = call.start.bind(call);
  call.start = (metadata, listener) =>
    start(metadata, {
      onReceiveMetadata: (received) => listener.onReceiveMetadata(received),
      onReceiveMessage: (message) => (answered.add(path), listener.onReceiveMessage(message)),
      onReceiveStatus: (received) => (
        received.code === status.OK && answered.add(path),
        listener.onReceiveStatus(received)
      ),
    });
  return call;
};

// eslint-disable-next-line no-empty-pattern -- Vitest reads the fixtures that a hook wants from this pattern.
afterAll(({}, file) => {
  Channel.prototype.createCall = createCall;
  // The tests that walk or fuzz the whole API would make the check pass by themselves.
  if (/every-rpc/.test(file.name)) return;
  writeFileSync(join(inject('ledger'), randomUUID()), [...answered].join('\n'));
});
