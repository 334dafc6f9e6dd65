import { Compartment, type Extension } from '@codemirror/state';
import { EditorView } from '@codemirror/view';
import type { VNode } from 'preact';
import { useEffect, useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import type { WaybillError } from '../../base/errors.js';
import { markError } from './errors.js';
import { manyLines, oneLine } from './set-up.js';

interface EditorProps {
  label: string;
  text: string;
  /** Keep it the same object between renders. */
  language: Extension;
  /** A `line` is for a filter: it has no visible label and no line numbers, and Enter submits its form. */
  size?: 'line' | 'short' | 'tall';
  placeholder?: string;
  /** The server's refusal of this text. If it names a place, the cursor goes there. */
  error?: WaybillError;
  autofocus?: boolean;
  onChange: (text: string) => void;
}

/**
 * CodeMirror, in a shadow root. There it styles itself with a constructed style sheet. In the document it would add a
 * `<style>` element, which the content security policy forbids.
 */
export function Editor(props: EditorProps): VNode {
  const { label, text, language, size = 'short', placeholder = '', error, autofocus } = props;
  const host = useRef<HTMLDivElement>(null);
  const view = useRef<EditorView>(null);
  const onChange = useRef(props.onChange);
  onChange.current = props.onChange;
  const settings = useMemo(() => new Compartment(), []);
  const configured = (): Extension => [
    language,
    EditorView.contentAttributes.of({ 'aria-label': label, tabindex: '0' }),
  ];
  /** The text as the editor last had it. It differs from the document where line ends were CR LF. */
  const known = useRef(text);

  useLayoutEffect(() => {
    const element = host.current!;
    const root = element.attachShadow({ mode: 'open' });
    const submit = (): void =>
      element.closest('form')?.querySelector<HTMLElement>('button:not([type=button])')?.click();
    const listener = EditorView.updateListener.of(({ docChanged, state, transactions }) => {
      if (!docChanged || transactions.some((each) => each.isUserEvent('load'))) return;
      onChange.current((known.current = state.doc.toString()));
    });
    const extensions = [size === 'line' ? oneLine(placeholder, submit) : manyLines(placeholder), listener];
    const editor = new EditorView({
      root,
      parent: root,
      doc: text,
      extensions: [extensions, settings.of(configured())],
    });
    view.current = editor;
    element.focus = () => editor.focus();
    return () => editor.destroy();
  }, []);
  useLayoutEffect(() => {
    if (text === known.current) return;
    known.current = text;
    const changes = { from: 0, to: view.current!.state.doc.length, insert: text };
    view.current!.dispatch({ changes, selection: { anchor: 0 }, userEvent: 'load' });
  }, [text]);
  useEffect(() => view.current!.dispatch({ effects: settings.reconfigure(configured()) }), [language, label]);
  useEffect(() => void (autofocus && view.current!.focus()), []);
  useEffect(() => markError(view.current!, error), [error]);

  const editor = <div ref={host} class={`editor ${size}`} />;
  if (size === 'line') return editor;
  return (
    <div class="field">
      <span aria-hidden="true">{label}</span>
      {editor}
    </div>
  );
}
