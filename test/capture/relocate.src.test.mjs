import path from 'node:path';
import { expect, test } from 'vitest';
import { relocator } from '../../src/capture/modules/relocate';
import { folder } from '../support/project.mjs';

test.each([
  ['C:\\app', 'C:\\app\\lib\\a.js', 'lib/a.js'],
  ['C:\\app', 'c:\\APP\\lib\\a.js', 'lib/a.js'],
  ['C:\\app', 'file:///C:/app/my%20lib/a.js', 'my lib/a.js'],
  ['C:\\app', 'C:\\node_modules\\@a\\b\\lib\\c.js', 'node_modules/@a/b/lib/c.js'],
  ['\\\\host\\share\\app', '\\\\host\\share\\app\\a.js', 'a.js'],
  ['/srv/app', '/srv/app/..dots/a\\b.js', '..dots/a\\b.js'],
])('from a project at %s, %s is %s', (theirs, file, expected) => {
  const ours = folder({ 'package.json': '{}', 'node_modules/@a/b/package.json': '{}' });
  expect(relocator(theirs, ours)(file)).toBe(path.join(ours, expected));
});

test.each([
  ['C:\\app', 'D:\\app\\a.js'],
  ['/srv/app', '/srv/apple/a.js'],
])('from a project at %s, %s stays as it is', (theirs, file) => {
  expect(relocator(theirs, folder())(file)).toBe(file);
});
