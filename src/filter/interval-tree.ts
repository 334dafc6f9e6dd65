import type { Value } from './value.js';

/** Both ends are included. An end that is undefined is open. */
export interface Interval {
  readonly low: Value | undefined;
  readonly high: Value | undefined;
}

export interface IntervalNode<Item> extends Interval {
  readonly item: Item;
  /** Tells equal intervals apart. */
  readonly serial: number;
  readonly priority: number;
  /** The highest end in its subtree. */
  reach: Value | undefined;
  left: Tree<Item>;
  right: Tree<Item>;
}

type Tree<Item> = IntervalNode<Item> | undefined;

/** Finds the intervals that hold a value without trying the others. It is a treap, ordered by their low ends. */
export class IntervalTree<Item> {
  private root: Tree<Item>;
  private serial = 0;

  get empty(): boolean {
    return this.root === undefined;
  }

  /** Returns what removes it. */
  add({ low, high }: Interval, item: Item): IntervalNode<Item> {
    const serial = ++this.serial;
    const node = {
      low,
      high,
      item,
      serial,
      priority: scramble(serial),
      reach: high,
      left: undefined,
      right: undefined,
    };
    const [before, after] = split(this.root, node);
    this.root = merge(merge(before, node), after);
    return node;
  }

  remove(node: IntervalNode<Item>): void {
    this.root = without(this.root!, node);
  }

  /** Writes the items whose intervals hold a value to `out`, from `count` on, and returns the new count. */
  find(value: Value, out: Item[], count: number): number {
    return collect(this.root, value, out, count);
  }

  /** The same for all items. */
  all(out: Item[], count: number): number {
    for (const pending = [this.root]; pending.length > 0;) {
      const node = pending.pop();
      if (!node) continue;
      out[count++] = node.item;
      pending.push(node.left, node.right);
    }
    return count;
  }
}

function collect<Item>(tree: Tree<Item>, value: Value, out: Item[], count: number): number {
  for (let node = tree; node && (node.reach === undefined || value <= node.reach); node = node.right) {
    count = collect(node.left, value, out, count);
    if (node.low !== undefined && !(value >= node.low)) break;
    if (node.high === undefined || value <= node.high) out[count++] = node.item;
  }
  return count;
}

function precedes<Item>(one: IntervalNode<Item>, other: IntervalNode<Item>): boolean {
  if (one.low === other.low) return one.serial < other.serial;
  return one.low === undefined || (other.low !== undefined && one.low < other.low);
}

function split<Item>(tree: Tree<Item>, at: IntervalNode<Item>): [Tree<Item>, Tree<Item>] {
  if (!tree) return [undefined, undefined];
  const goesBefore = precedes(tree, at);
  const [before, after] = split(goesBefore ? tree.right : tree.left, at);
  return goesBefore ? [link(tree, tree.left, before), after] : [before, link(tree, after, tree.right)];
}

function merge<Item>(before: Tree<Item>, after: Tree<Item>): Tree<Item> {
  if (!before || !after) return before ?? after;
  if (before.priority > after.priority) return link(before, before.left, merge(before.right, after));
  return link(after, merge(before, after.left), after.right);
}

function without<Item>(tree: IntervalNode<Item>, node: IntervalNode<Item>): Tree<Item> {
  if (tree === node) return merge(tree.left, tree.right);
  if (precedes(node, tree)) return link(tree, without(tree.left!, node), tree.right);
  return link(tree, tree.left, without(tree.right!, node));
}

function link<Item>(node: IntervalNode<Item>, left: Tree<Item>, right: Tree<Item>): IntervalNode<Item> {
  node.left = left;
  node.right = right;
  node.reach = higher(higher(node.high, left), right);
  return node;
}

function higher<Item>(end: Value | undefined, tree: Tree<Item>): Value | undefined {
  if (!tree || end === undefined) return end;
  return tree.reach === undefined || tree.reach > end ? tree.reach : end;
}

/** The finalizer of MurmurHash3. It balances the tree as random priorities would, and the same way in every run. */
function scramble(serial: number): number {
  let hash = Math.imul(serial ^ (serial >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >> 1;
}
