import type { VNode } from 'preact';
import { useGroups } from '../catalog.js';
import { Wait } from '../ui/states.js';

/** For a step that destroys `clients`, and perhaps `groups`: names each other group that sends its dead letters there. */
export function DeadLetterWarning({ clients, groups = [] }: { clients: string[]; groups?: string[] }): VNode {
  const destroyed = new Set(clients);
  return (
    <Wait for={useGroups()} doing="Looking for groups that depend on it…">
      {(all) =>
        all
          .filter(({ name, deadLetterClient }) => destroyed.has(deadLetterClient) && !groups.includes(name))
          .map(({ name, deadLetterClient }) => (
            <p class="notice warn">
              <strong>
                {deadLetterClient} takes the dead letters of the group {name}.
              </strong>{' '}
              Without it, that group's expired events are dropped, and those that keep failing stay in their queues.
            </p>
          ))
      }
    </Wait>
  );
}
