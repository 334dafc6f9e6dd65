import type { MessageInitShape } from '@bufbuild/protobuf';
import type { CallOptions } from '@connectrpc/connect';
import type { VNode } from 'preact';
import type { ConfigSelectionSchema } from '../../../gen/ts/waybill/v1/config_service_pb.js';
import { api } from '../api.js';
import { useDraft } from '../drafts.js';
import { useAdl } from '../editor/adl.js';
import { Editor } from '../editor/editor.js';
import { useLoad } from '../loading.js';
import { closeDialog, Dialog, DialogButton } from '../ui/dialog.js';
import { Resumed } from '../ui/form.js';
import { Wait } from '../ui/states.js';
import { usePlanner } from './planner.js';

type Only = MessageInitShape<typeof ConfigSelectionSchema>;

export async function exportText(options: CallOptions, only?: Only): Promise<string> {
  let text = '';
  for await (const part of api.config.exportConfig({ only }, options)) text += part.text;
  return text;
}

/** Types, groups and clients are all edited as their ADL, so every setting can be reached, and each edit has a plan. */
export function EditButton({ name, only }: { name: string; only: Only }): VNode {
  return <DialogButton label="Edit…" dialog={<DefinitionDialog title={`Edit ${name}`} only={only} />} />;
}

function DefinitionDialog({ title, only }: { title: string; only: Only }): VNode {
  const latest = useLoad((signal) => exportText({ signal }, only), []);
  // Until the operator types, the text follows the Broker.
  const draft = useDraft(JSON.stringify(only), { original: latest.value ?? '', text: latest.value ?? '' });
  const { original, text } = draft.value;
  const onApplied = (): void => {
    draft.discard();
    closeDialog();
  };
  const { action, result, button } = usePlanner({
    title,
    text,
    name: 'definition',
    options: { replace: true },
    onApplied,
  });
  const language = useAdl();
  return (
    <Dialog wide title={title} action={action} buttons={button}>
      <Resumed draft={draft} />
      <Wait for={latest}>
        {(current) => (
          <>
            <Editor
              autofocus
              label="Definition, in ADL"
              language={language}
              text={text}
              error={action.error}
              onChange={(typed) => draft.edit({ text: typed })}
            />
            {current !== original && !action.unknown && !action.running && (
              <p class="notice warn" role="alert">
                Someone has changed this definition since you began. Applying your text would undo that.
              </p>
            )}
          </>
        )}
      </Wait>
      {result}
    </Dialog>
  );
}
