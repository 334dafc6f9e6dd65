import { StreamLanguage } from '@codemirror/language';

/** Colours ADL or a filter, which have the same strings and numbers. The server is the only parser of either. */
export function tokenLanguage(keywords: readonly string[], types: readonly string[] = []): StreamLanguage<unknown> {
  return StreamLanguage.define({
    startState: () => ({ inComment: false }),
    token(stream, state) {
      if (state.inComment || stream.match('/*')) {
        state.inComment = !stream.match(/^.*?\*\//);
        if (state.inComment) stream.skipToEnd();
        return 'comment';
      }
      if (stream.match(/^\/\/.*/)) return 'comment';
      if (stream.match(/^"(?:[^"\\]|\\.)*"?|^'(?:[^'\\]|\\.)*'?/)) return 'string';
      if (stream.match(/^\d[\w.]*/)) return 'number';
      if (!stream.match(/^[\p{L}_$][\p{L}\d_$]*/u)) return (stream.next(), null);
      const word = stream.current().toLowerCase();
      return keywords.includes(word) ? 'keyword' : types.includes(word) ? 'typeName' : null;
    },
  });
}
