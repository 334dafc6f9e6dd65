import { InvalidArgumentError } from 'commander';

/** For an option that narrows a command. An unset shell variable must not count as leaving the option out. */
export function notEmpty(text: string): string {
  if (text !== '') return text;
  throw new InvalidArgumentError('It cannot be empty.');
}
