import type { DescService } from '@bufbuild/protobuf';

const modules = import.meta.glob<Record<string, { kind?: string }>>('../../gen/ts/waybill/v1/*_pb.ts', { eager: true });

/** Every RPC that the public protos declare, whether or not a server has it. */
export const PUBLIC_RPCS = Object.values(modules)
  .flatMap((exported) => Object.values(exported).filter((value): value is DescService => value.kind === 'service'))
  .flatMap((service) => service.methods);
