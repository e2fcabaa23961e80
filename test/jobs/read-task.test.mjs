import path from 'node:path';
import { readTask } from 'forkoff/jobs';
import { expect, test } from 'vitest';
import { folder } from '../support/project.mjs';

const read = (name, content) => readTask(path.join(folder({ [name]: content }), name));
const JSON_TEXT = '{\r\n  "city": "Zürich"\r\n}\r\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['UTF-8', JSON_TEXT],
  ['UTF-8 with a mark', `\ufeff${JSON_TEXT}`],
  ['UTF-16 LE', utf16(`\ufeff${JSON_TEXT}`)],
  ['UTF-16 BE', utf16(`\ufeff${JSON_TEXT}`).swap16()],
  ['UTF-16 with no mark', utf16(JSON_TEXT)],
])('reads JSON in %s', (_, content) => {
  expect([read('a.json', content), read('a', content)]).toEqual([{ city: 'Zürich' }, { city: 'Zürich' }]);
});

test.each([
  ['', undefined],
  ['\ufeff\r\n', undefined],
  ['{ not json', '{ not json'],
  ['12', 12],
  ['1.10', '1.10'],
  ['12345678901234567890', '12345678901234567890'],
])('reads %j as %j', (content, value) => expect(read('a', content)).toBe(value));

test.each([
  ['{"a": 1,\r\n}', 'line 2, column 1'],
  ['{"a": tru', 'end at line 1, column 10'],
  ["{'a': 1}", 'position 1'],
  ['[1] x', 'column 5'],
])('says where %j is broken', (content, place) =>
  expect(() => read('b.JSON', content)).toThrow(new RegExp(`b\\.JSON.*${place}`)),
);

test('does not guess at a code page', () => {
  expect(() => read('a', Buffer.from('Zürich', 'latin1'))).toThrow('Save it as UTF-8');
});
