import { type Feature, FeatureSet } from './feature-set.js';

// All that Waybill has gained since 0.1.0 and must negotiate. CONTRIBUTING.md says how to add to it.

/** The header in which a caller lists its features, with commas between them. */
export const FEATURES_HEADER = 'waybill-features';

export const PIECES: Feature = { name: 'pieces', title: 'definitions that cross a link in pieces' };

/** A peer that has it passes on the envelope fields that it does not know. One that lacks it refuses the event. */
export const OPEN_ENVELOPE: Feature = { name: 'open-envelope', title: 'envelope fields that are passed on unread' };

// One to a line, so that additions merge.
// prettier-ignore
export const FEATURES = new FeatureSet([
  PIECES,
  OPEN_ENVELOPE,
]);

export function featuresOf(environment: { readonly features?: FeatureSet }): FeatureSet {
  return environment.features ?? FEATURES;
}
