import { pathTo } from './field-path.js';
import type { History } from './history.js';
import { innermost, type MessageShape } from './shape.js';

/** By message and by retired number, the path of the field that had that number and now has another. */
export type Retyped = Map<MessageShape, Map<number, string>>;

/** Finds the numbers that were retired while their field lived on, as it does when its type changes. */
export function retypedFields(root: MessageShape, past: History): Retyped {
  const retyped: Retyped = new Map();
  const pending = new Map([[root, { history: past, path: '' }]]);
  for (const [message, { history, path }] of pending) {
    const numbers = new Map<number, string>();
    for (const { name, number, shape } of message.fields) {
      for (const old of history.named(name))
        if (message.isRetired(old.number)) numbers.set(old.number, pathTo(path, name));
      const inner = innermost(shape);
      if (inner.kind === 'message' && !pending.has(inner))
        pending.set(inner, { history: history.within(number), path: pathTo(path, name) });
    }
    if (numbers.size > 0) retyped.set(message, numbers);
  }
  return retyped;
}
