import { ScalarType } from '@bufbuild/protobuf';
import { permissionOf } from '../dist/src/rpc/permissions.js';

/** The Markdown reference of some proto files. A service's requests and responses stand under their RPC. */
export function apiReference(files, table) {
  const byName = (a, b) => a.name.localeCompare(b.name, 'en');
  const services = files.flatMap((file) => file.services).sort(byName);
  const ofMethods = new Set(services.flatMap(({ methods }) => methods.flatMap(({ input, output }) => [input, output])));
  const withNested = (parent) => [
    ...(parent.enums ?? parent.nestedEnums),
    ...(parent.messages ?? parent.nestedMessages).flatMap((message) => [message, ...withNested(message)]),
  ];
  const types = files.flatMap(withNested).filter((type) => !ofMethods.has(type));

  const fields = (message, title) =>
    message.fields.length === 0
      ? []
      : [
          table(
            [title, 'Type', 'Meaning'],
            message.fields.map((field) => [`\`${field.name}\``, typeOf(field), inline(field)]),
          ),
        ];

  const method = (rpc) => [
    `### ${rpc.parent.name}.${rpc.name}`,
    commentOf(rpc),
    `Call: ${rpc.methodKind.replace('_', ' ')}. Permission: \`${permissionOf(rpc)}\`.`,
    ...fields(rpc.input, 'Request'),
    ...fields(rpc.output, 'Response'),
  ];

  const type = (desc) => [
    `### ${nameOf(desc)}`,
    commentOf(desc),
    ...(desc.kind === 'enum'
      ? [
          table(
            ['Value', 'Meaning'],
            desc.values.map((value) => [`\`${value.name}\``, inline(value)]),
          ),
        ]
      : fields(desc, 'Field')),
  ];

  const paragraphs = [
    '# API reference',
    'Package `waybill.v1`. Failures are listed in [Errors](errors.md), and permissions are explained in [Security](security.md).',
    table(
      ['Service', 'For'],
      services.map((service) => [link(service.name), inline(service).split(/(?<=\.) /)[0]]),
    ),
    ...services.flatMap((service) => [`## ${service.name}`, commentOf(service), ...service.methods.flatMap(method)]),
    '## Messages and enums',
    ...types.sort(byName).flatMap(type),
  ];
  return `${paragraphs.filter(Boolean).join('\n\n')}\n`;
}

const nameOf = (desc) => desc.typeName.replace(/^(waybill\.v1|google\.protobuf)\./, '');
const link = (name) => `[${name}](#${name.replace('.', '').toLowerCase()})`;
const inline = (desc) => commentOf(desc).replace(/\s+/g, ' ');

function typeOf(field) {
  const named = field.message ?? field.enum;
  const scalar = (type) => ScalarType[type].toLowerCase();
  const element = !named
    ? scalar(field.scalar)
    : named.typeName.startsWith('waybill.')
      ? link(nameOf(named))
      : nameOf(named);
  if (field.fieldKind === 'map') return `map of ${scalar(field.mapKey)} to ${element}`;
  if (field.fieldKind === 'list') return `list of ${element}`;
  return field.oneof ? `${element}, one of \`${field.oneof.name}\`` : element;
}

/** Where a declaration stands in its file's descriptor, which is how comments are filed. */
function pathOf(desc) {
  const { parent, proto } = desc;
  const container = (parent ?? desc.file).proto;
  const [field, list] = {
    service: [6, container.service],
    rpc: [2, container.method],
    message: parent ? [3, container.nestedType] : [4, container.messageType],
    enum: [parent ? 4 : 5, container.enumType],
    field: [2, container.field],
    enum_value: [2, container.value],
  }[desc.kind];
  return [...(parent ? pathOf(parent) : []), field, list.indexOf(proto)];
}

function commentOf(desc) {
  const path = pathOf(desc).join();
  const { location } = (desc.file ?? desc.parent.file).proto.sourceCodeInfo;
  return (location.find((place) => place.path.join() === path)?.leadingComments ?? '').replace(/^ /gm, '').trim();
}
