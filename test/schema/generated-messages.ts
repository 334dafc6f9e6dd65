import fc from 'fast-check';

// Generated .proto files in each syntax, with every kind of field and every rule of presence.

export const SYNTAXES = ['proto2', 'proto3', 'editions'] as const;
export type Syntax = (typeof SYNTAXES)[number];

/** With a default that is not zero. */
const SCALARS = {
  bool: 'true',
  int32: '-5',
  sint32: '5',
  sfixed32: '5',
  uint32: '5',
  fixed32: '5',
  int64: '9007199254740993',
  sint64: '5',
  sfixed64: '-5',
  uint64: '5',
  fixed64: '5',
  float: '1.5',
  double: '-inf',
  string: '"é\\n"',
  bytes: '"\\377a"',
  Kind: 'TWO',
};
const WELL_KNOWN = [
  'Timestamp',
  'Duration',
  'FieldMask',
  'Struct',
  'Value',
  'ListValue',
  'NullValue',
  'Empty',
  'Any',
  'Int64Value',
  'BoolValue',
  'StringValue',
  'BytesValue',
];
const IMPORTS = ['timestamp', 'duration', 'field_mask', 'struct', 'empty', 'any', 'wrappers'];

export interface FieldSpec {
  type: string;
  form: 'plain' | 'optional' | 'required' | 'default' | 'oneof' | 'repeated' | 'unpacked' | 'delimited' | 'map';
  key: string;
  name: string;
  number: number;
}

export interface MessageSpec {
  fields: FieldSpec[];
  values: [name: string, number: number][];
}

export const anyFieldSpec: fc.Arbitrary<FieldSpec> = fc.record({
  type: fc.oneof(
    { arbitrary: fc.constantFrom(...Object.keys(SCALARS)), weight: 4 },
    { arbitrary: fc.constantFrom('Inner', 'Kind'), weight: 2 },
    { arbitrary: fc.constantFrom(...WELL_KNOWN.map((name) => `google.protobuf.${name}`)), weight: 3 },
  ),
  form: fc.constantFrom(
    'plain',
    'optional',
    'required',
    'default',
    'oneof',
    'repeated',
    'unpacked',
    'delimited',
    'map',
  ),
  key: fc.constantFrom('string', 'bool', 'int32', 'uint64', 'sint64'),
  name: fc.stringMatching(/^[a-f]_[a-f]$/),
  number: fc.integer({ min: 1, max: 30 }),
});

export function distinct(fields: FieldSpec[]): FieldSpec[] {
  return fields.filter(
    (field, index) => fields.findIndex(({ name, number }) => name === field.name || number === field.number) === index,
  );
}

export const anyMessageSpec: fc.Arbitrary<MessageSpec> = fc.record({
  fields: fc.array(anyFieldSpec, { minLength: 3, maxLength: 12 }).map(distinct),
  values: fc.constant<MessageSpec['values']>([
    ['NONE', 0],
    ['ONE', 1],
    ['TWO', 2],
  ]),
});

/** A file with the message `M` in a package of this name. */
export function protoOf(name: string, syntax: Syntax, { fields, values }: MessageSpec): string {
  const optional = syntax === 'proto2' ? 'optional ' : '';
  const lines = (inOneof: boolean) =>
    fields
      .filter(({ form }) => (form === 'oneof') === inOneof)
      .map((field) => declaration(field, syntax, values))
      .join('\n');
  const choice = lines(true);
  // A closed enum need not start at zero, except in a map.
  const startsAtZero = syntax !== 'proto2' || fields.some(({ type, form }) => type === 'Kind' && form === 'map');
  const constants = (startsAtZero ? values : values.toReversed()).map(
    ([constant, number]) => `${constant} = ${number};`,
  );
  return `${syntax === 'editions' ? 'edition = "2023"' : `syntax = "${syntax}"`}; package ${name};
    ${IMPORTS.map((file) => `import "google/protobuf/${file}.proto";`).join(' ')}
    enum Kind { ${constants.join(' ')} }
    message Inner { ${optional}int32 some_count = 1${syntax === 'proto3' ? '' : ' [default = 7]'}; ${optional}Kind kind = 2; repeated string tags = 3 [json_name = "@tags"]; }
    message M { ${lines(false)} ${choice && `oneof choice { ${choice} }`} }`;
}

function declaration(
  { type, form, key, name, number }: FieldSpec,
  syntax: Syntax,
  values: MessageSpec['values'],
): string {
  const line = (label: string, option = '') => `${label} ${type} ${name} = ${number}${option && ` [${option}]`};`;
  const isScalar = type in SCALARS;
  const explicit = syntax === 'editions' ? '' : 'optional';
  if (form === 'map') return `map<${key}, ${type}> ${name} = ${number};`;
  if (form === 'oneof') return line('');
  if (form === 'unpacked' && isScalar && type !== 'string' && type !== 'bytes') {
    return line(
      'repeated',
      syntax === 'editions' ? 'features.repeated_field_encoding = EXPANDED' : `packed = ${syntax === 'proto2'}`,
    );
  }
  if (form === 'repeated' || form === 'unpacked') return line('repeated');
  if (form === 'required' && syntax !== 'proto3') {
    return syntax === 'proto2' ? line('required') : line('', 'features.field_presence = LEGACY_REQUIRED');
  }
  if (form === 'default' && isScalar && syntax !== 'proto3')
    return line(explicit, `default = ${type === 'Kind' ? values.at(-1)![0] : SCALARS[type]}`);
  if (form === 'delimited' && type === 'Inner' && syntax === 'editions')
    return line('', 'features.message_encoding = DELIMITED');
  if (form !== 'plain' || syntax === 'proto2') return line(explicit);
  return line('', syntax === 'editions' && isScalar ? 'features.field_presence = IMPLICIT' : '');
}
