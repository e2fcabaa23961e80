// Warns when `fn` visibly changes something that it captured: the caller will not see the change.

import { recipeOf } from '../../common/context';
import { warn } from '../../common/debug';
import { builtin } from '../../common/lazy';
import { isObject, ownValue } from '../../common/values';
import { externals } from '../modules/externals';
import { THIS } from '../syntax/facts';
import type { Touch } from '../syntax/usage';
import type { FunctionRecord } from './record';

const ARRAY_CHANGES = /^(push|pop|shift|unshift|splice|sort|reverse|fill|copyWithin|set|write\w*)$/;
const COLLECTION_CHANGES = /^(set|add|delete|clear)$/;
const warned = new Set<string>();

function changes(root: unknown, { path, method }: Touch): boolean {
  const { types } = builtin('util');
  let target = root;
  for (const key of method === undefined ? path.slice(0, -1) : path) {
    if (!isObject(target) || types.isProxy(target) || externals.has(target) || recipeOf(target)) return false;
    // Under a computed key the kind of value is unknown, so only an unmistakable method counts.
    if (key === undefined) return method === undefined || /^(push|unshift|splice|add)$/.test(method);
    target = ownValue(target, key);
  }
  if (!isObject(target) || externals.has(target) || recipeOf(target)) return false;
  if (ArrayBuffer.isView(target) && types.isSharedArrayBuffer(target.buffer)) return false;
  if (method === undefined) return true;
  if (Array.isArray(target) || ArrayBuffer.isView(target)) return ARRAY_CHANGES.test(method);
  return (types.isMap(target) || types.isSet(target)) && COLLECTION_CHANGES.test(method);
}

export function warnOfLostWrites({ facts, variables, internals, script, isOwn }: FunctionRecord): void {
  const place = `${internals.scriptId}:${internals.line}:${internals.column}`;
  if (!isOwn || warned.has(place)) return;
  const written = variables.filter(({ name, value }) => {
    const usage = facts.variables.get(name);
    return usage?.assigned || usage?.touches.some((touch) => changes(value, touch));
  });
  if (written.length === 0) return;
  warned.add(place);
  const names = written.map(({ name }) => `\`${name === THIS ? 'this' : name}\``).join(' and ');
  warn(
    `fn (${script.url || 'evaluated code'}:${internals.line + 1}) writes to ${names}, but each process has its own copy, ` +
      'so the caller will not see the change. Return the value instead, or pass { warnings: false }.',
    'FORKOFF_LOST_WRITE',
  );
}
