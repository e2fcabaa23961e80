import { expect, test } from 'vitest';
import { differences, isSameContents } from '../../src/objects/compare';
import { readContents } from '../../src/objects/contents';

const ALL_KEYS = { keys: Reflect.ownKeys };

test.each([
  ['a property', () => ({ a: 1 }), (object) => (object.a = 2)],
  ['a property that is only undefined', () => ({}), (object) => (object.a = undefined)],
  ['a sign of zero', () => [0], (list) => (list[0] = -0)],
  ['an entry', () => new Map([['a', 1]]), (map) => map.set('a', 2)],
  ['a member of a set', () => new Set([1]), (set) => set.delete(1)],
  ['a byte', () => new Uint16Array(4), (bytes) => (bytes[3] = 256)],
  ['a time', () => new Date(0), (date) => date.setTime(1)],
  ['a URL', () => new URL('file:///a'), (url) => (url.hash = 'b')],
])('a change of %s shows', (_, make, change) => {
  const object = make();
  const before = readContents(object);
  expect([isSameContents(before, readContents(object)), differences(before, readContents(object))]).toEqual([true, []]);
  change(object);
  expect(isSameContents(before, readContents(object))).toBe(false);
  expect(differences(before, readContents(object))).toHaveLength(1);
});

test('accessors are compared, and never run', () => {
  const object = Object.defineProperty({}, 'a', { get: expect.unreachable, configurable: true });
  const before = readContents(object, ALL_KEYS);
  Object.defineProperty(object, 'a', { set() {} });
  expect(differences(before, readContents(object, ALL_KEYS))).toMatchObject([{ key: 'a', was: undefined }]);
});

test('the order of keys makes contents unequal, though no place differs', () => {
  const [first, second] = [readContents({ a: 1, b: 2 }), readContents({ b: 2, a: 1 })];
  expect([isSameContents(first, second), differences(first, second)]).toEqual([false, []]);
});
