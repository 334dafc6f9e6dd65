/** A command line up to the cursor, as a shell would split it. Nothing in it is expanded. */
export interface TypedLine {
  /** The finished words, without the program's name. */
  readonly words: string[];
  /** The word at the cursor, which may be empty. */
  readonly current: string;
  /** Whether the cursor is inside quotes. */
  readonly quoted: boolean;
}

/** Unlike a shell's own parser, it takes a line that ends inside quotes. */
export function splitLine(line: string): TypedLine {
  const words: string[] = [];
  let word: string | undefined;
  let quote = '';
  for (let at = 0; at < line.length; at++) {
    const character = line[at];
    if (character === '\\' && (quote === '' || (quote === '"' && /["\\$`]/.test(line[at + 1] ?? '')))) {
      const escaped = line[++at] ?? '';
      if (escaped !== '\n') word = (word ?? '') + escaped;
    } else if (quote === '' && /[ \t\n]/.test(character)) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else if (quote === '' ? /["']/.test(character) : character === quote) {
      quote = quote === '' ? character : '';
      word ??= '';
    } else word = (word ?? '') + character;
  }
  return { words: words.slice(1), current: word ?? '', quoted: quote !== '' };
}

/** What bash must append to the line to finish a word. Bash inserts it as it is, so a name must not become code. */
export function appendix({ current, quoted }: TypedLine, word: string): string | undefined {
  const rest = word.slice(current.length);
  if (!quoted) return rest.replace(/[^\w.,:/@=+\u0080-\uffff-]/g, '\\$&');
  return /["'\\$`!]/.test(rest) ? undefined : rest;
}
