import { EFFECTS, type Finding } from './change-effects.js';
import { type EnumShape, type FieldShape, innermost } from './shape.js';
import { listed } from './values.js';

/**
 * A payload holds only the number, so a name that moves gives old payloads another meaning. That holds too if it was
 * away in between, or if a new name takes the number of one that has gone.
 *
 * @param pastFields The field in the revisions before `before`.
 */
export function* enumChanges(
  before: EnumShape,
  after: EnumShape,
  pastFields: () => FieldShape[],
): Generator<Finding, void, void> {
  for (const [name, number] of before.numbers) {
    const now = after.numbers.get(name) ?? number;
    if (now !== number) return yield [`moves the enum value ${name} from ${number} to ${now}`, EFFECTS.misread];
  }
  const fresh = [...after.numbers].filter(([name]) => !before.numbers.has(name));
  const past =
    fresh.length === 0
      ? []
      : pastFields()
          .map(({ shape }) => innermost(shape))
          .filter((shape) => shape.kind === 'enum');
  for (const [name, number] of fresh) {
    if (past.some(({ numbers }) => numbers.get(name) === number)) continue;
    const had = past.find(({ numbers }) => numbers.has(name))?.numbers.get(name);
    if (had !== undefined)
      return yield [`brings back the enum value ${name} as ${number}, which was ${had}`, EFFECTS.misread];
    const owner = before.names.has(number) ? undefined : past.find(({ names }) => names.has(number))?.names.get(number);
    if (owner) return yield [`gives the enum value ${name} the number ${number}, which ${owner} had`, EFFECTS.misread];
  }
  const gone = [...before.numbers].filter(([name]) => !after.numbers.has(name));
  const lost = gone.filter(([, number]) => !after.names.has(number)).map(([name]) => name);
  if (after.closed && lost.length > 0) return yield [`no longer takes ${lost[0]}`, EFFECTS.narrowed];
  if (after.closed && !before.closed)
    yield ['no longer takes a number that has no name', { ...EFFECTS.narrowed, misread: false }];
  if (lost.length > 0) yield [`loses the enum value ${listed(lost)}`, EFFECTS.valueRemoved];
  for (const [name, number] of gone) {
    if (after.names.has(number))
      yield [`renames the enum value ${name} to ${after.names.get(number)}`, EFFECTS.renamed];
  }
  const added = fresh.filter(([, number]) => !before.names.has(number)).map(([name]) => name);
  if (added.length > 0)
    yield [`gains the enum value ${listed(added)}`, before.closed ? EFFECTS.closedValueAdded : EFFECTS.valueAdded];
}
