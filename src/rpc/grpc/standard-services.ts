import { type DescFile, fromBinary, toBinary } from '@bufbuild/protobuf';
import { type FileDescriptorProto, FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import {
  type Server as GrpcServer,
  ServerInterceptingCall,
  type ServerInterceptingCallInterface as Wire,
} from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation, service as healthService } from 'grpc-health-check';
import { file_google_rpc_error_details } from '../../../gen/ts/google/rpc/error_details_pb.js';
import type { Dispatcher } from '../dispatcher.js';
import { statusOf } from './status.js';

type Definitions = ConstructorParameters<typeof ReflectionService>[0];

/** Adds gRPC's own reflection and health services. */
export function addStandardServices(grpc: GrpcServer, { server, services }: Dispatcher): void {
  const names = services.map(({ service }) => service.typeName);

  // With error_details.proto, grpcurl prints the reason of an error as text.
  const files = new Set<DescFile>([file_google_rpc_error_details, ...services.map(({ service }) => service.file)]);
  for (const file of files) for (const dependency of file.dependencies) files.add(dependency);
  const protos = [...[...files].map(({ proto }) => proto), healthProto()];
  const fileDescriptorProtos = protos.map((proto) => Buffer.from(toBinary(FileDescriptorProtoSchema, proto)));
  // The library wants what proto-loader makes, but reads only this field of it.
  const definitions = { api: { fileDescriptorProtos } } as unknown as Definitions;
  new ReflectionService(definitions, { services: [...names, 'grpc.health.v1.Health'] }).addToServer(grpc);

  const health = new HealthImplementation();
  const report = (): void => {
    for (const name of ['', ...names]) health.setStatus(name, server.unavailable ? 'NOT_SERVING' : 'SERVING');
  };
  report();
  server.onChange(report);
  health.addToServer(grpc);
}

/** The health library's own descriptor, mended: proto-loader names the entries of a map in a way that grpcurl refuses. */
function healthProto(): FileDescriptorProto {
  const proto = fromBinary(FileDescriptorProtoSchema, healthService.Check.requestType.fileDescriptorProtos[0]);
  for (const { nestedType, field: fields } of proto.messageType) {
    for (const entry of nestedType.filter(({ name, options }) => options?.mapEntry && !name.endsWith('Entry'))) {
      for (const field of fields) if (field.typeName === entry.name) field.typeName += 'Entry';
      entry.name += 'Entry';
    }
  }
  return proto;
}

/**
 * Holds a call of those services to the rules of ours. Their libraries answer each request whether or not the caller reads,
 * and their streams would keep a stopping server waiting.
 */
export function restrain(wire: Wire, { server }: Dispatcher): ServerInterceptingCall {
  let forget: (() => void) | undefined;
  return new PacedCall(wire, {
    start: (next) =>
      next({
        onReceiveMetadata(metadata, pass) {
          forget = server.onChange(() => {
            if (server.stopping && server.unavailable) wire.sendStatus(statusOf(server.unavailable));
          });
          pass(metadata);
        },
        onCancel: () => forget?.(),
      }),
  });
}

/** Reads no request while a response waits for the network. */
class PacedCall extends ServerInterceptingCall {
  private sending = false;
  private wantsRead = false;

  override startRead(): void {
    this.wantsRead = this.sending;
    if (!this.sending) super.startRead();
  }

  override sendMessage(message: unknown, onSent: () => void): void {
    this.sending = true;
    super.sendMessage(message, () => {
      this.sending = false;
      // This sends the next response, if one is waiting.
      onSent();
      if (this.wantsRead) this.startRead();
    });
  }
}
