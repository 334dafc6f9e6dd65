import type { VNode } from 'preact';
import { useEventTypes, useGroups } from '../catalog.js';
import { link } from '../route.js';
import { DialogButton } from '../ui/dialog.js';
import { Badge, Card } from '../ui/layout.js';
import { ClientForm } from './client-form.js';
import { GroupForm } from './group-form.js';
import { TypeForm } from './type-form.js';

/** The way from an empty Broker to its first event. */
export function FirstSteps({ hasQueues }: { hasQueues: boolean }): VNode | null {
  const [types, groups] = [useEventTypes().value, useGroups().value];
  if (!types || !groups) return null;
  const steps: [done: boolean, text: string, way: VNode][] = [
    [
      types.length > 0,
      'An event type says what an event holds.',
      <DialogButton label="New type…" dialog={<TypeForm />} />,
    ],
    [
      groups.some(({ systemDefined }) => !systemDefined),
      'A client group says which types may be published and received.',
      <DialogButton label="New group…" dialog={<GroupForm />} />,
    ],
    [
      hasQueues,
      'A client has a queue, and subscriptions that fill it.',
      <DialogButton label="New client…" dialog={<ClientForm />} />,
    ],
    [
      false,
      'Publish an event, and see where it goes.',
      <a class="button" href={link('publish')}>
        Test an event
      </a>,
    ],
  ];
  return (
    <Card title="First steps">
      <ol class="steps">
        {steps.map(([done, text, way]) => (
          <li>
            <span>{text}</span>
            {done ? <Badge tone="good">Done</Badge> : way}
          </li>
        ))}
      </ol>
    </Card>
  );
}
