import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { exportText } from '../define/edit-definition.js';
import { usePlanner } from '../define/planner.js';
import { useDraft } from '../drafts.js';
import { useAdl } from '../editor/adl.js';
import { Editor } from '../editor/editor.js';
import { shownBroker } from '../route.js';
import { ActionButton } from '../ui/action-parts.js';
import { bind, Resumed, SelectField, Tick } from '../ui/form.js';
import { Card, Heading } from '../ui/layout.js';
import { Empty } from '../ui/states.js';
import { useMayChange } from '../viewer.js';

const MODES = [
  ['merge', 'Merge: set what the file states, and keep the rest'],
  ['replace', 'Replace: what the file names becomes exactly that'],
  ['prune', 'Prune: also destroy what the file does not name'],
] as const;

export function ConfigPage(): VNode {
  if (useMayChange()) return <ConfigFile />;
  return <Empty title="Only an administrator of this Broker can read or apply its configuration" />;
}

function ConfigFile(): VNode {
  const draft = useDraft('configuration', { text: '', name: '' });
  const { text, name } = draft.value;
  const [mode, setMode] = useState<(typeof MODES)[number][0]>('merge');
  const [wholeServer, setWholeServer] = useState(false);
  const options = { replace: mode === 'replace', prune: mode === 'prune' };
  const title = `Apply ${name || 'the configuration'}`;
  const { action, planned, result, button } = usePlanner({
    title,
    text,
    name,
    options,
    wholeServer,
    onApplied: draft.discard,
  });
  const open = (input: HTMLInputElement): void => {
    const chosen = input.files?.[0];
    if (chosen) action.ask(async () => draft.edit({ name: chosen.name, text: await textOf(chosen) }));
    // Or the browser would report no change when the same file is chosen again, after it was mended.
    input.value = '';
  };
  const loadCurrent = (): void =>
    action.ask(async ({ call }) => draft.edit({ name: '', text: await exportText(call) }));

  const tools = (
    <>
      <label class="button">
        Open a file…
        <input class="unseen" type="file" onChange={(event) => open(event.currentTarget)} />
      </label>
      <ActionButton action={action} onPress={loadCurrent}>
        Load the current one
      </ActionButton>
    </>
  );
  return (
    <>
      <Heading
        title="Configuration"
        about="Apply a file in ADL or JSON, whole or not at all. You see its plan first."
      />
      <div class="halves top">
        <Card title="File" tools={tools}>
          <div class="stack padded">
            <Resumed draft={draft} />
            <Editor
              label={name || 'Configuration'}
              size="tall"
              language={useAdl()}
              text={text}
              error={action.error}
              onChange={bind(draft, 'text').onChange}
            />
            <SelectField label="How to apply it" value={mode} options={MODES} onChange={setMode} />
            <Tick label="The file has server settings or named Brokers" value={wholeServer} onChange={setWholeServer} />
          </div>
        </Card>
        <Card title={`Plan for ${wholeServer ? 'the server' : `the Broker ${shownBroker()}`}`}>
          <div class="stack padded">
            {result}
            {!planned && !action.error && (
              <Empty title="No plan yet">It lists what would be created, updated and destroyed.</Empty>
            )}
            <div class="row">{button}</div>
          </div>
        </Card>
      </div>
    </>
  );
}

/** UTF-8, or UTF-16 with a byte order mark. Other bytes are refused rather than turned into wrong names. */
async function textOf(file: File): Promise<string> {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`${file.name} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
}
