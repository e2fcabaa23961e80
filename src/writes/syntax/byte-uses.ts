// What the user's code does with the typed arrays of a list, as far as it calls them by their names.

import type { Variables } from '../../capture/plan';
import { builtin } from '../../common/lazy';
import { isObject, isProxy, ownValue } from '../../common/values';
import { lastName, type Path, pathsIn } from '../../syntax/nodes';
import { parseFunction } from '../../syntax/parse';
import { bufferOf, isMemory, type Memory } from '../bytes/changes';

/** `handed on`: to code whose use of it the name does not show. */
export type ByteUse = 'stored to' | 'handed on' | 'read';

const STORES_OR_MEASURES = /^(length|byteLength|byteOffset|fill|set|(set|write)[A-Z]\w*|write)$/;
/** An object with more is a table of data. */
const MOST_MEMBERS = 100;

function useAt({ node, up }: Path): ByteUse {
  if (up?.node.type !== 'MemberExpression' || up.node.object !== node) return 'handed on';
  const outer = up.up?.node;
  if (up.node.computed)
    return outer?.type === 'AssignmentExpression' && outer.operator === '=' && outer.left === up.node
      ? 'stored to'
      : 'read';
  const member = String(lastName(up.node));
  if (member === 'subarray' && outer?.type === 'CallExpression') return useAt(up.up as Path);
  return STORES_OR_MEASURES.test(member) ? 'stored to' : member === 'buffer' ? 'handed on' : 'read';
}

function usesIn(source: string, names: Set<string>): ByteUse[] {
  if (![...names].some((name) => source.includes(name))) return [];
  return pathsIn(parseFunction(source).node).flatMap((path) => {
    const { node, up } = path;
    const isKey = up?.node.type === 'MemberExpression' && !up.node.computed && up.node.property === node;
    const isParameter = up !== undefined && 'params' in up.node && (up.node.params as unknown[]).includes(node);
    const isNamed =
      (node.type === 'Identifier' || node.type === 'MemberExpression') && names.has(String(lastName(node)));
    return isNamed && !isKey && !isParameter ? useAt(path) : [];
  });
}

/** The most that any of `sources` does with a view of `memories` that is one of `variables`, or a member of one. */
export function useOfBytes(memories: Memory[], variables: Variables, sources: string[]): ByteUse {
  const buffers = new Set<unknown>(memories.map(bufferOf));
  const isListed = (value: unknown): boolean => isMemory(value) && buffers.has(bufferOf(value));
  const membersOf = (value: unknown): Variables =>
    isObject(value) &&
    !isMemory(value) &&
    !Array.isArray(value) &&
    !isProxy(value) &&
    !builtin('util').types.isModuleNamespaceObject(value)
      ? Object.keys(value)
          .slice(0, MOST_MEMBERS)
          .map((key) => [key, ownValue(value, key)])
      : [];
  const direct = variables.filter(([, value]) => isListed(value));
  const held = variables.flatMap(([, value]) => membersOf(value)).filter(([, value]) => isListed(value));
  const uses = sources.flatMap((source) => usesIn(source, new Set([...direct, ...held].map(([name]) => name))));
  if (uses.includes('read')) return 'read';
  // What holds a view may have methods that read it.
  return uses.length === 0 || held.length > 0 || uses.includes('handed on') ? 'handed on' : 'stored to';
}
