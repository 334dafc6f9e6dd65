import type { KeyRange, Write } from './product.js';

/** An ordered map of bytes. Its keys are Latin-1 strings, which sort as their bytes do. */
export class Table {
  constructor(
    private readonly keys: string[] = [],
    private readonly values: Buffer[] = [],
  ) {}

  get bytes(): number {
    return this.values.reduce((sum, { length }) => sum + length, 0);
  }

  copy(): Table {
    return new Table(this.keys.slice(), this.values.slice());
  }

  get(key: Buffer): Buffer | undefined {
    const text = key.toString('latin1');
    const index = this.indexFrom(text);
    return this.keys[index] === text ? Buffer.from(this.values[index]) : undefined;
  }

  read(range: KeyRange, reverse: boolean, limit: number): { key: Buffer; value: Buffer }[] {
    const [from, to] = this.indexesOf(range);
    return Array.from({ length: Math.min(to - from, limit) }, (_, count) => {
      const index = reverse ? to - 1 - count : from + count;
      return { key: Buffer.from(this.keys[index], 'latin1'), value: Buffer.from(this.values[index]) };
    });
  }

  apply(write: Write): void {
    const { keys, values } = this;
    if (write.kind === 'deleteRange') {
      const [from, to] = this.indexesOf(write.range);
      keys.splice(from, to - from);
      values.splice(from, to - from);
      return;
    }
    const text = write.key.toString('latin1');
    const index = this.indexFrom(text);
    const replaced = keys[index] === text ? 1 : 0;
    keys.splice(index, replaced, ...(write.kind === 'put' ? [text] : []));
    values.splice(index, replaced, ...(write.kind === 'put' ? [Buffer.from(write.value)] : []));
  }

  private indexesOf({ start, end }: KeyRange): [number, number] {
    return [this.indexFrom(start.toString('latin1')), this.indexFrom(end.toString('latin1'))];
  }

  private indexFrom(key: string): number {
    let [low, high] = [0, this.keys.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.keys[middle] < key) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
