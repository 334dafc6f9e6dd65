import type { DescEnum } from '@bufbuild/protobuf';
import { InvalidArgumentError } from 'commander';

// The values of an API enum as the command line spells them, such as `explicit-destroy`.

export function choiceName(schema: DescEnum, value: number): string {
  return schema.value[value]?.localName.toLowerCase().replaceAll('_', '-') ?? String(value);
}

/** For an option's help. */
export function choiceNames(schema: DescEnum): string {
  const names = schema.values.slice(1).map(({ number }) => choiceName(schema, number));
  return `${names.slice(0, -1).join(', ')} or ${names.at(-1)}`;
}

/** A parser for an option. It also takes the spellings of configuration files, such as `ExplicitDestroy`. */
export function choice(schema: DescEnum): (text: string) => number {
  const plain = (text: string): string => text.toLowerCase().replace(/[-_]/g, '');
  return (text) => {
    const found = schema.values.slice(1).find(({ localName }) => plain(localName) === plain(text));
    if (found) return found.number;
    throw new InvalidArgumentError(`Give ${choiceNames(schema)}.`);
  };
}
