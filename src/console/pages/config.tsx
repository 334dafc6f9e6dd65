import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { exportText, Plan, usePlanner } from '../definition.js';
import { useAction } from '../loading.js';
import { Editor, Field } from '../ui/form.js';
import { Card, Heading } from '../ui/layout.js';
import { Empty, Failure } from '../ui/states.js';
import { useMayChange } from '../viewer.js';

const MODES = {
  merge: 'Merge: set what the file states, and keep the rest',
  replace: 'Replace: what the file names becomes exactly that',
  prune: 'Prune: also destroy what the file does not name',
};

export function ConfigPage(): VNode {
  const [file, setFile] = useState<{ text: string; name?: string }>({ text: '' });
  const [mode, setMode] = useState('merge');
  const [force, setForce] = useState(false);
  const [wholeServer, setWholeServer] = useState(false);
  const reading = useAction();
  const options = { replace: mode === 'replace', prune: mode === 'prune', force };
  const { plan, button, error } = usePlanner({ ...file, options, wholeServer });
  const open = (input: HTMLInputElement): void => {
    const chosen = input.files?.[0];
    if (chosen) reading.run(async () => setFile({ name: chosen.name, text: await textOf(chosen) }));
    // Or the browser would report no change when the same file is chosen again, after it was mended.
    input.value = '';
  };
  if (!useMayChange())
    return <Empty title="Only an administrator of this Broker can read or apply its configuration" />;

  const tools = (
    <>
      <label class="button">
        Open a file…
        <input class="unseen" type="file" onChange={(event) => open(event.currentTarget)} />
      </label>
      <button onClick={() => reading.run(async () => setFile({ text: await exportText() }))}>
        Load the current one
      </button>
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
            <Editor
              label={file.name ?? 'Configuration'}
              rows={20}
              text={file.text}
              onChange={(text) => setFile({ ...file, text })}
            />
            <Field label="How to apply it">
              <select value={mode} onChange={(event) => setMode(event.currentTarget.value)}>
                {Object.entries(MODES).map(([value, text]) => (
                  <option value={value}>{text}</option>
                ))}
              </select>
            </Field>
            <label>
              <input type="checkbox" checked={force} onChange={() => setForce(!force)} /> Go ahead even if subscriptions
              are lost or a wire format changes
            </label>
            <label>
              <input type="checkbox" checked={wholeServer} onChange={() => setWholeServer(!wholeServer)} /> The file has
              server settings or named Brokers
            </label>
          </div>
        </Card>
        <Card title="Plan" tools={button}>
          <div class="stack padded">
            <Failure error={reading.error ?? error} />
            {plan ? (
              <Plan plan={plan} />
            ) : (
              <Empty title="No plan yet">It lists what would be created, updated and destroyed.</Empty>
            )}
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
