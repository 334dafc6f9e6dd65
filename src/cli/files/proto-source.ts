import type { DescMessage } from '@bufbuild/protobuf';
import type { Readable } from 'node:stream';
import type { ProtobufDefinition } from '../../../gen/ts/waybill/v1/event_type_pb.js';
import { quote, WaybillError } from '../../base/errors.js';
import { definitionOf, isWellKnown, pickMessage, readMessages } from '../../schema/descriptor-set.js';
import { listed } from '../../schema/values.js';
import { openInput, readWhole } from './input.js';
import { compileProto } from './proto-compiler.js';

/** The messages of a .proto file or a descriptor set. */
export class ProtoSource {
  /** Those at the top level of the file itself, or of any file of a set, without the well-known ones. */
  readonly own: DescMessage[];

  private constructor(
    private readonly messages: DescMessage[],
    private readonly fileName?: string,
  ) {
    const topLevel = messages.filter(({ parent, file }) => !parent && !isWellKnown(file.proto.name));
    this.own = topLevel.filter(({ file }) => file.proto.name === (fileName ?? file.proto.name));
  }

  static of(descriptorSet: Uint8Array): ProtoSource {
    return new ProtoSource(readMessages(descriptorSet));
  }

  /** @param path Undefined or `-`: a descriptor set on standard input. */
  static async read(path: string | undefined, stdin: Readable, importPaths?: readonly string[]): Promise<ProtoSource> {
    if (path && isProtoFile(path)) {
      const { descriptorSet, fileName } = await compileProto(path, importPaths);
      return new ProtoSource(readMessages(descriptorSet), fileName);
    }
    const input = await openInput(path, stdin);
    try {
      return ProtoSource.of(await readWhole(input));
    } finally {
      await input.close();
    }
  }

  /** @param messageName Full or short. Empty: the only message. */
  definition(messageName = ''): ProtobufDefinition {
    const isClear = messageName === '' && this.own.length === 1;
    if (messageName === '' && !isClear && this.fileName) {
      const choices = listed(this.own.map(({ name }) => name));
      const fault = choices ? `has more than one message. Name one of ${choices}` : 'defines no message';
      throw new WaybillError('INVALID_EVENT_TYPE', `${quote(this.fileName)} ${fault}.`);
    }
    return definitionOf(isClear ? this.own[0] : pickMessage(this.messages, messageName), this.messages);
  }
}

export function isProtoFile(path: string): boolean {
  return /\.proto$/i.test(path);
}
