import { autocompletion, completionKeymap } from '@codemirror/autocomplete';
import { defaultKeymap, history, historyKeymap } from '@codemirror/commands';
import { bracketMatching, HighlightStyle, syntaxHighlighting } from '@codemirror/language';
import { lintKeymap } from '@codemirror/lint';
import { EditorState, type Extension, Prec } from '@codemirror/state';
import {
  EditorView,
  highlightActiveLineGutter,
  highlightSpecialChars,
  keymap,
  lineNumbers,
  placeholder,
} from '@codemirror/view';
import { tags } from '@lezer/highlight';

// The colours are those of styles/base.css, which reach into a shadow root.

const COLOURS = HighlightStyle.define([
  { tag: [tags.keyword, tags.number, tags.bool, tags.null], color: 'var(--blue)' },
  { tag: tags.string, color: 'var(--green)' },
  { tag: tags.typeName, color: 'var(--amber)' },
  { tag: tags.comment, color: 'var(--muted)' },
]);

const LOOK = EditorView.theme({
  '&': { height: '100%' },
  '&.cm-focused': { outline: 'none' },
  '.cm-scroller': { font: '12.5px/1.55 var(--mono)' },
  '.cm-content': { caretColor: 'var(--text)', padding: '5px 0' },
  '.cm-placeholder': { color: 'var(--muted)' },
  '.cm-gutters': { background: 'var(--sunken)', color: 'var(--muted)', border: 'none' },
  '.cm-activeLineGutter': { background: 'none', color: 'var(--text)' },
  '.cm-tooltip': { background: 'var(--surface)', border: '1px solid var(--edge)', maxWidth: 'min(520px, 90vw)' },
  // Its own underline is an image in a data: address, which the content security policy forbids.
  '.cm-lintRange-error': { backgroundImage: 'none', textDecoration: 'underline wavy var(--red)' },
  '.cm-panels': { background: 'var(--surface)', color: 'inherit' },
  '.cm-tooltip-autocomplete ul li[aria-selected]': { background: 'var(--blue)', color: 'var(--surface)' },
});

/** Left to type over coloured text, Chromium copies the colour into a `style` attribute, which the policy refuses aloud. */
const TYPE_OVER = EditorView.domEventHandlers({
  beforeinput(event, view) {
    if (event.inputType !== 'insertText' || event.data === null || view.state.selection.main.empty) return false;
    view.dispatch(view.state.replaceSelection(event.data), { userEvent: 'input.type', scrollIntoView: true });
    return true;
  },
});

const COMMON: Extension = [
  TYPE_OVER,
  LOOK,
  syntaxHighlighting(COLOURS),
  highlightSpecialChars(),
  history(),
  bracketMatching(),
  autocompletion({ icons: false }),
  keymap.of([...completionKeymap, ...lintKeymap, ...historyKeymap, ...defaultKeymap]),
];

/** Tab leaves the editor, as it does any other input. */
export function manyLines(hint: string): Extension {
  return [COMMON, hint ? placeholder(hint) : [], lineNumbers(), highlightActiveLineGutter()];
}

export function oneLine(hint: string, onEnter: () => void): Extension {
  const enter = { key: 'Enter', run: () => (onEnter(), true) };
  const joinLines = EditorView.clipboardInputFilter.of((text) => text.replace(/\s*[\r\n]\s*/g, ' '));
  const keepOne = EditorState.changeFilter.of(
    (change) => change.isUserEvent('load') || change.newDoc.lines <= change.startState.doc.lines,
  );
  return [COMMON, placeholder(hint), Prec.high(keymap.of([enter])), joinLines, keepOne, EditorView.lineWrapping];
}
