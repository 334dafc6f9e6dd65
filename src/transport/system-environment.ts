import { systemClock } from '../base/clock.js';
import { systemRandom } from '../base/random.js';
import { systemScheduler } from '../base/scheduler.js';
import { Dialer } from './dialer.js';
import { GrpcStream } from './grpc-stream.js';
import type { Network, NetworkEnvironment } from './network.js';

const grpcNetwork: Network = {
  transport(addresses, options) {
    const dialer = new Dialer(addresses, options);
    return {
      get address() {
        return dialer.address;
      },
      open: (path, listener, callOptions) => new GrpcStream(dialer, path, listener, callOptions),
      close: () => dialer.close(),
    };
  },
};

/** The real world. */
export const systemEnvironment: NetworkEnvironment = {
  clock: systemClock,
  scheduler: systemScheduler,
  random: systemRandom,
  network: grpcNetwork,
};
