import type { JsonObject, JsonValue } from '@bufbuild/protobuf';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { counted, cut, number } from '../format.js';

/** An event can be megabytes long, so members and text are drawn a part at a time, and only when their branch is open. */
const MEMBERS_AT_ONCE = 100;
const CHARACTERS_AT_ONCE = 2000;
const OPEN_BRANCHES = 5;
const OPEN_DEPTH = 2;

export function Tree({ value, depth = 0 }: { value: JsonObject | JsonValue[]; depth?: number }): VNode {
  const [limit, setLimit] = useState(MEMBERS_AT_ONCE);
  const members = Object.entries(value);
  const open = depth < OPEN_DEPTH && members.filter(([, member]) => isBranch(member)).length <= OPEN_BRANCHES;
  return (
    <ul class="tree">
      {members.slice(0, limit).map(([name, member]) => (
        <li key={name}>
          {isBranch(member) ? (
            <Branch name={name} value={member} depth={depth + 1} startsOpen={open} />
          ) : (
            <Leaf name={name} value={member} />
          )}
        </li>
      ))}
      {members.length === 0 && <li class="muted">empty</li>}
      {members.length > limit && (
        <li>
          <button type="button" onClick={() => setLimit(limit + MEMBERS_AT_ONCE)}>
            {number(members.length - limit)} more
          </button>
        </li>
      )}
    </ul>
  );
}

function isBranch(value: JsonValue): value is JsonObject | JsonValue[] {
  return typeof value === 'object' && value !== null;
}

function Branch(props: { name: string; value: JsonObject | JsonValue[]; depth: number; startsOpen: boolean }): VNode {
  const { name, value, depth } = props;
  const [open, setOpen] = useState(props.startsOpen);
  return (
    <details open={open} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>
        <span class="name">{name}</span>
        <span class="muted">{counted(Object.keys(value).length, Array.isArray(value) ? 'item' : 'field')}</span>
      </summary>
      {open && <Tree value={value} depth={depth} />}
    </details>
  );
}

function Leaf({ name, value }: { name: string; value: JsonValue }): VNode {
  const [limit, setLimit] = useState(CHARACTERS_AT_ONCE);
  const text = JSON.stringify(value);
  return (
    <>
      <span class="name">{name}</span>
      <span class={`value ${typeof value}`}>{cut(text, limit)}</span>
      {text.length > limit && (
        <button type="button" onClick={() => setLimit(limit * 10)}>
          More
        </button>
      )}
    </>
  );
}
