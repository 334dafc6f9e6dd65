import type { Argument, Command, Option } from 'commander';
import { isNameKind, type NameKind } from './names.js';
import type { TypedLine } from './typed-line.js';

export interface Suggestion {
  readonly word: string;
  readonly meaning?: string;
}

/** What may stand at the cursor. `prefix` comes before each of the server's names, as in `--group=`. */
export type Expected =
  | { readonly kind: 'files' }
  | { readonly kind: 'words'; readonly words: readonly Suggestion[] }
  | { readonly kind: 'names'; readonly of: NameKind; readonly prefix: string };

const NOTHING: Expected = { kind: 'words', words: [] };
const FILE_PLACEHOLDERS = ['file', 'dir', 'old', 'new'];
/** The verbs whose first argument is a name that does not exist yet. */
const NAMING_VERBS = ['create', 'infer'];

/**
 * Follows a line through the program's own commands and options. The program is given the values of its global options
 * that the line has, so that names come from the server that the command would call.
 */
export function expectedAfter(program: Command, { words, current }: TypedLine): Expected {
  let command = program;
  let position = 0;
  let awaiting: Option | undefined;
  let optionsEnded = false;
  const optionNamed = (flag: string): Option | undefined =>
    optionsOf(command).find(({ long, short }) => flag === long || flag === short);
  const note = (option: Option | undefined, value: string | true): void => {
    if (option && program.options.includes(option)) program.setOptionValue(option.attributeName(), value);
  };

  for (const word of words) {
    const [flag, value] = splitFlag(word);
    if (awaiting && (awaiting.required || !word.startsWith('-'))) {
      note(awaiting, word);
      awaiting = undefined;
    } else if (word === '--') optionsEnded = true;
    else if (/^-./.test(word) && !optionsEnded) {
      const option = optionNamed(flag);
      awaiting = value === undefined && (option?.required || option?.optional) ? option : undefined;
      if (!awaiting) note(option, value ?? true);
    } else if (word !== 'help' || command.commands.length === 0) {
      const child = position === 0 ? command.commands.find((each) => each.name() === word) : undefined;
      if (child) command = child;
      else position++;
    }
  }

  const startsOption = current.startsWith('-') && !optionsEnded;
  if (awaiting && (awaiting.required || !startsOption)) return valueOf(awaiting, '');
  if (!startsOption) return operandOf(command, position);
  const [flag, value] = splitFlag(current);
  if (value === undefined) {
    const flags = optionsOf(command).filter(({ long, hidden }) => long && !hidden);
    const words = flags.map(({ long, description }) => ({ word: long!, meaning: description }));
    return { kind: 'words', words: [...words, { word: '--help', meaning: 'show how the command is used' }] };
  }
  const option = optionNamed(flag);
  return option ? valueOf(option, `${flag}=`) : NOTHING;
}

function optionsOf(command: Command | null): Option[] {
  return command ? [...command.options, ...optionsOf(command.parent)] : [];
}

function splitFlag(word: string): [flag: string, value?: string] {
  const [, flag, value] = /^(--[^=]+)=(.*)$/s.exec(word) ?? [];
  return flag ? [flag, value] : [word];
}

function valueOf(option: Option, prefix: string): Expected {
  const placeholder = /[<[](.*?)(?:\.\.\.)?[>\]]$/.exec(option.flags)?.[1] ?? '';
  const takesClient = /client$/.test(option.name()) || (option.name() === 'to' && placeholder === 'id');
  return byPlaceholder(option, takesClient ? 'client' : placeholder, prefix);
}

function operandOf(command: Command, position: number): Expected {
  if (command.commands.length > 0 && position === 0) {
    const commands = command.createHelp().visibleCommands(command);
    return { kind: 'words', words: commands.map((each) => ({ word: each.name(), meaning: each.description() })) };
  }
  const all = command.registeredArguments;
  const argument = all.at(position) ?? (all.at(-1)?.variadic ? all.at(-1) : undefined);
  if (!argument) return NOTHING;
  // In `waybill group show NAME`, the first argument is one of what the noun says.
  const noun = command.name() === 'receive' ? 'client' : command.parent!.name();
  const namesNoun = argument === all[0] && /^(name|id)$/.test(argument.name());
  if (namesNoun && NAMING_VERBS.includes(command.name())) return NOTHING;
  return byPlaceholder(argument, namesNoun ? noun : argument.name(), '');
}

function byPlaceholder({ argChoices, parseArg }: Option | Argument, placeholder: string, prefix: string): Expected {
  const listed = /^\w+(\|\w+)+$/.test(placeholder) ? placeholder.split('|') : undefined;
  const choices = argChoices ?? (parseArg as { choices?: string[] } | undefined)?.choices ?? listed;
  if (choices) return { kind: 'words', words: choices.map((choice) => ({ word: prefix + choice })) };
  if (FILE_PLACEHOLDERS.includes(placeholder)) return { kind: 'files' };
  const singular = placeholder.replace(/s$/, '');
  return isNameKind(singular) ? { kind: 'names', of: singular, prefix } : NOTHING;
}
