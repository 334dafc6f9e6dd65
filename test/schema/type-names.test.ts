import { expect, it } from 'vitest';
import {
  baseNameOf,
  checkTypePattern,
  isTypeName,
  matchesType,
  scopeOf,
  wildcardsOf,
} from '../../src/schema/type-names.js';
import { refusal } from './library.js';

it('allows letters of any script in a name', () => {
  expect(['Note', 'Air::Flight2', '注文::Größe', 'किताब', '$a::b_'].filter((name) => !isTypeName(name))).toEqual([]);
  expect(['', 'A::', '::A', 'A:B', 'A:::B', '_a', '1a', 'a b', 'a\n', 'é'.repeat(513)].filter(isTypeName)).toEqual([]);
});

it('splits a name into its scope and its base', () => {
  expect(['A::B::C', 'C'].map((name) => [scopeOf(name), baseNameOf(name)])).toEqual([
    ['A::B', 'C'],
    ['', 'C'],
  ]);
});

it('allows a wildcard only as the whole last segment', () => {
  ['*', 'Air::*', 'Air::Flight'].forEach(checkTypePattern);
  for (const pattern of ['Air*', '*::Flight', '::*', 'Air::*::*']) {
    expect(refusal(() => checkTypePattern(pattern)).reason).toBe('INVALID_NAME');
  }
});

it('covers inner scopes with a wildcard, but no system type', () => {
  const patterns = ['*', 'Air::*', 'Air::Cargo::*', 'Ai::*', 'Air::Cargo::Load::*', 'Broker::*'];
  for (const name of ['Air::Cargo::Load', 'Air', 'Broker::Trace']) {
    expect(patterns.filter((pattern) => matchesType(pattern, name))).toEqual(wildcardsOf(name));
  }
  expect(wildcardsOf('Air::Cargo::Load')).toEqual(['*', 'Air::*', 'Air::Cargo::*']);
  expect(wildcardsOf('Broker::Trace')).toEqual([]);
});
