import type { DescService } from '@bufbuild/protobuf';
import type { Channel } from '../../src/transport/channel.js';
import type { Stub } from '../../src/transport/stub.js';

/** A stub that makes each call on the channel of the moment. */
export function stubOf<Service extends DescService>(channel: () => Channel, service: Service): Stub<Service> {
  const methods = service.methods.map(({ localName }) => [
    localName,
    (request: never, options: never) => channel().service(service)[localName](request, options),
  ]);
  return Object.fromEntries(methods);
}
