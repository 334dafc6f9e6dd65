import type { DescEnum } from '@bufbuild/protobuf';
import { InvalidArgumentError } from 'commander';

// The values of an API enum as the command line spells them, such as `explicit-destroy`.

export function choiceName(schema: DescEnum, value: number): string {
  return schema.value[value]?.localName.toLowerCase().replaceAll('_', '-') ?? String(value);
}

function choicesOf(schema: DescEnum): string[] {
  return schema.values.slice(1).map(({ number }) => choiceName(schema, number));
}

/** For an option's help. */
export function choiceNames(schema: DescEnum): string {
  const names = choicesOf(schema);
  return `${names.slice(0, -1).join(', ')} or ${names.at(-1)}`;
}

/** A parser for an option. It also takes the spellings of configuration files, such as `ExplicitDestroy`. */
export function choice(schema: DescEnum): (text: string) => number {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_]/g, '');
  const parse = (text: string): number => {
    const found = schema.values.slice(1).find(({ localName }) => plain(localName) === plain(text));
    if (found) return found.number;
    throw new InvalidArgumentError(`Give ${choiceNames(schema)}.`);
  };
  // Shell completion offers these.
  return Object.assign(parse, { choices: choicesOf(schema) });
}
