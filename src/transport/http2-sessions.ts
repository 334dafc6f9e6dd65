import type { ClientHttp2Session } from 'node:http2';
import type { Client } from '@grpc/grpc-js';

interface ChannelInsides {
  internalChannel?: {
    subchannelPool?: { pool?: Record<string, { subchannel?: { transport?: { session?: ClientHttp2Session } } }[]> };
  };
}

const mended = new WeakSet<ClientHttp2Session>();

/**
 * Lets a client's open calls outlive a GOAWAY, which a proxy sends when it reloads, and after so many calls. Node then counts
 * the session as closed and fails its pings unsent, so that grpc-js takes it for lost at the next one. So this hides that it
 * is closed, from `ping` alone.
 */
export function keepPingingAfterGoaway(client: Client): void {
  for (const session of sessionsOf(client)) {
    if (mended.has(session)) continue;
    mended.add(session);
    const ping = session.ping.bind(session) as (...args: unknown[]) => boolean;
    session.ping = (...args: unknown[]): boolean => {
      Object.defineProperty(session, 'closed', { value: false, configurable: true });
      try {
        return ping(...args);
      } finally {
        Reflect.deleteProperty(session, 'closed');
      }
    };
  }
}

/** Node ends a call that a proxy has refused in the middle of a write only at the connection's next write. This is one. */
export function nudge(client: Client): void {
  for (const session of sessionsOf(client)) if (!session.destroyed) session.ping(() => {});
}

/** grpc-js has no options for the above, so this reaches into it. Tests watch that. */
function sessionsOf(client: Client): ClientHttp2Session[] {
  const pool = (client.getChannel() as ChannelInsides).internalChannel?.subchannelPool?.pool ?? {};
  return Object.values(pool).flatMap((each) => each.flatMap(({ subchannel }) => subchannel?.transport?.session ?? []));
}
