import { type Diagnostic, setDiagnostics } from '@codemirror/lint';
import type { Text } from '@codemirror/state';
import type { EditorView } from '@codemirror/view';
import type { WaybillError } from '../../base/errors.js';
import { adviceFor } from '../advice.js';

/** Underlines what a refusal is about and puts the cursor there, or takes such a mark away. */
export function markError(view: EditorView, error: WaybillError | undefined): void {
  const { doc } = view.state;
  const offset = error && offsetOfError(doc, error);
  if (offset === undefined) return view.dispatch(setDiagnostics(view.state, []));
  view.dispatch(setDiagnostics(view.state, [diagnosticAt(doc, offset, adviceFor(error!).text)]));
  view.dispatch({ selection: { anchor: offset }, scrollIntoView: true });
  view.focus();
}

/** Lines and columns count from 1, and columns in characters. Without a line, a column counts through the whole text. */
export function offsetAt(doc: Text, line: number | undefined, column: number): number {
  const { from, text } = line ? doc.line(Math.min(line, doc.lines)) : { from: 0, text: doc.toString() };
  return from + [...text].slice(0, Math.max(column - 1, 0)).join('').length;
}

/** It covers the word that starts there. */
export function diagnosticAt(doc: Text, from: number, message: string): Diagnostic {
  const word = /^[\p{L}\d_:"]*/u.exec(doc.sliceString(from, doc.lineAt(from).to))![0];
  return { from, to: from + word.length, severity: 'error', message };
}

function offsetOfError(doc: Text, { reason, metadata: { line, column, field } }: WaybillError): number | undefined {
  if (Number(column) > 0) return offsetAt(doc, Number(line) || undefined, Number(column));
  if (reason !== 'INVALID_EVENT' || !field) return undefined;
  // An event is refused by the path of a field, such as `lines[0].sku`. This finds each name behind the one before it.
  const text = doc.toString();
  const found = field
    .replace(/\[.*?\]|`/g, '')
    .split('.')
    .reduce((from, name) => (from < 0 ? from : text.indexOf(JSON.stringify(name), from)), 0);
  return found < 0 ? undefined : found;
}
