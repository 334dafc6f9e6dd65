import { type FieldShape, innermost, type MessageShape, type Shape } from './shape.js';
import { fitOf } from './widening.js';

/** What one message was in the past revisions of its type, in no particular order. */
export class History {
  static readonly NONE = new History(() => []);

  private loaded: readonly MessageShape[] | undefined;

  /** @param load Called at most once, since most changes need no history. */
  constructor(private readonly load: () => readonly MessageShape[]) {}

  /** The fields that had a number. */
  at(number: number): FieldShape[] {
    return this.messages.flatMap((message) => message.byNumber.get(number) ?? []);
  }

  /** The fields that had a name, those with the highest number first. */
  named(name: string): FieldShape[] {
    return this.messages.flatMap((message) => message.byName.get(name) ?? []).sort((a, b) => b.number - a.number);
  }

  /** The history of the message in a field. */
  within(number: number): History {
    return new History(() =>
      this.at(number)
        .map(({ shape }) => innermost(shape))
        .filter((shape) => shape.kind === 'message'),
    );
  }

  /**
   * The retired field that comes back if a number gets this name and shape. It must have been exactly that, and the
   * number must never have held what the shape cannot read. Of the versions of a struct, it is the latest.
   */
  revived(number: number, name: string, shape: Shape): FieldShape | undefined {
    const past = this.at(number);
    if (!past.every((field) => ['same', 'wider'].includes(fitOf(shape, field.shape)))) return undefined;
    const alike = past.filter((field) => field.name === name && fitOf(shape, field.shape) === 'same');
    return alike.sort((a, b) => ageOf(b) - ageOf(a))[0];
  }

  private get messages(): readonly MessageShape[] {
    return (this.loaded ??= this.load());
  }
}

/** Grows with each version of a struct: a number is given out once, and counts twice when it is retired. */
function ageOf({ shape }: FieldShape): number {
  const inner = innermost(shape);
  return inner.kind === 'message' ? inner.fields.length + 2 * inner.retired.length : 0;
}
