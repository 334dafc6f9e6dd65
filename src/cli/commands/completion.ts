import type { Command } from 'commander';
import { type Cli, type Commands, examples, noun } from '../cli.js';
import { namesOf } from '../completion/names.js';
import { SCRIPTS } from '../completion/scripts.js';
import { expectedAfter, type Suggestion } from '../completion/suggest.js';
import { appendix, splitLine } from '../completion/typed-line.js';
import { printable } from '../output/text.js';

const SET_UP: Record<keyof typeof SCRIPTS, string> = {
  bash: 'source <(waybill completion bash)    # in ~/.bashrc',
  zsh: 'source <(waybill completion zsh)    # in ~/.zshrc, after compinit',
  fish: 'waybill completion fish > ~/.config/fish/completions/waybill.fish',
};

export const addCompletionCommands: Commands = (program, cli) => {
  const completion = noun(program, 'completion', 'Print the script by which a shell completes commands and names');
  for (const shell of Object.keys(SCRIPTS) as (keyof typeof SCRIPTS)[]) {
    completion
      .command(shell)
      .description(`Print the script for ${shell}`)
      .addHelpText('after', examples(SET_UP[shell]))
      .action(() => cli.out.write(SCRIPTS[shell]));
  }
  completion
    .command('suggest <line>', { hidden: true })
    .description('Print what may come next in a command line; the scripts call this')
    .option('--append', 'print only the rest of each word, quoted for bash')
    .addHelpText('after', examples("waybill completion suggest -- 'waybill que'"))
    .action((line: string, { append = false }: { append?: boolean }) => suggest(program, cli, line, append));
};

async function suggest(program: Command, cli: Cli, text: string, append: boolean): Promise<void> {
  const line = splitLine(text);
  const expected = expectedAfter(program, line);
  if (expected.kind === 'files') return cli.out.write('files\n');
  const all: readonly Suggestion[] =
    expected.kind === 'words'
      ? expected.words
      : (await namesOf(expected.of, cli)).map((name) => ({ word: expected.prefix + name }));
  const lines = all
    .filter(({ word }) => word.startsWith(line.current) && printable(word) === word)
    .flatMap(({ word, meaning }) => (append ? appendix(line, word) : meaning ? `${word}\t${meaning}` : word) ?? []);
  await cli.out.write(['words', ...lines].map((each) => `${each}\n`).join(''));
}
