import { type Clock, systemClock } from '../base/clock.js';
import { systemRandom } from '../base/random.js';
import { systemScheduler } from '../base/scheduler.js';
import { Dialer } from './dialer.js';
import { GrpcStream } from './grpc-stream.js';
import type { Network, NetworkEnvironment } from './network.js';
import { SignIn } from './sign-in.js';

const RENEW_PATH = '/waybill.v1.SecurityService/RenewSignIn';
const RENEW_TIMEOUT_MS = 10_000;

/** @param clock Says when tokens and passwords are renewed. */
export function grpcNetwork(clock: Clock): Network {
  return {
    transport(addresses, options, features) {
      const signIn = new SignIn(options.credentials ?? {}, clock, (authorization) => renew(dialer, authorization));
      const dialer: Dialer = new Dialer(addresses, options, signIn, features);
      return {
        get address() {
          return dialer.address;
        },
        open: (path, listener, callOptions) => new GrpcStream(dialer, path, listener, callOptions),
        close: () => dialer.close(),
      };
    },
  };
}

function renew(dialer: Dialer, authorization: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const listener = { onMessage: () => undefined, onEnd: (error?: Error) => (error ? reject(error) : resolve()) };
    const stream = new GrpcStream(dialer, RENEW_PATH, listener, { timeoutMs: RENEW_TIMEOUT_MS }, authorization);
    stream.write(new Uint8Array());
    stream.end();
  });
}

/** The real world. */
export const systemEnvironment: NetworkEnvironment = {
  clock: systemClock,
  scheduler: systemScheduler,
  random: systemRandom,
  network: grpcNetwork(systemClock),
};
