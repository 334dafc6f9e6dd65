/** What a change does to programs that were built for the definition before it. */
export interface Effect {
  /** Each completes a sentence whose subject is the old programs. */
  readonly publishers: string;
  readonly consumers: string;
  readonly breaksPublishers: boolean;
  readonly breaksConsumers: boolean;
  /** Whether the same bytes would mean something else, or no longer be valid. No type takes that without force. */
  readonly misread: boolean;
}

/** What happened to a field, as the rest of a sentence about it, and the effect. */
export type Finding = readonly [change: string, effect: Effect];

type Broken = 'nobody' | 'publishers' | 'consumers' | 'both';

function effect(broken: Broken, publishers: string, consumers: string, misread = false): Effect {
  const breaks = (side: Broken): boolean => broken === side || broken === 'both';
  return {
    publishers,
    consumers,
    breaksPublishers: breaks('publishers'),
    breaksConsumers: breaks('consumers'),
    misread,
  };
}

const UNAFFECTED = 'they are not affected';

export const EFFECTS = {
  added: effect('nobody', 'they leave it unset', 'they pass over it'),
  revived: effect('nobody', 'what they still send in it is read again', 'those that know it get it again'),
  removed: effect('consumers', 'what they send in it is ignored', 'they find it unset'),
  renamed: effect(
    'both',
    'protobuf is read as before, but the old name is refused in JSON',
    'protobuf is read as before, but JSON has the new name',
  ),
  wider: effect(
    'consumers',
    'their values are read as before',
    'they cut a value that is too large for them, and JSON has a long as a string',
  ),
  renumbered: effect(
    'both',
    'what they send in it as protobuf is ignored, counted and alerted, and JSON must fit the new type',
    'they find it unset in protobuf, and get the new type in JSON',
  ),
  numeric: effect(
    'both',
    'protobuf is read as before, but JSON must have the number',
    'they get any number, also in JSON',
  ),
  reshaped: effect('both', 'their JSON has another form', 'they get another form in JSON'),
  optional: effect('consumers', UNAFFECTED, 'they cannot parse an event without it'),
  implicit: effect('consumers', 'a zero that they send reads as unset', 'they find a zero unset'),
  explicit: effect('nobody', 'they leave it unset for zero, which reads as zero', UNAFFECTED),
  split: effect('consumers', UNAFFECTED, 'they keep only one of the two'),
  valueAdded: effect('nobody', UNAFFECTED, 'they get a value that they have no name for'),
  closedValueAdded: effect('consumers', UNAFFECTED, 'they take the new value for unset'),
  valueRemoved: effect('publishers', 'its number has no name any more, and its name is refused in JSON', UNAFFECTED),
  required: effect('publishers', 'an event without it is refused', UNAFFECTED, true),
  narrowed: effect('publishers', 'an event with that value is refused', UNAFFECTED, true),
  redefaulted: effect(
    'both',
    'an event without it means something else',
    'they read another value than filters do when it is unset',
    true,
  ),
  misread: effect('both', 'their events are misread or refused', 'they misread new events', true),
} satisfies Record<string, Effect>;
