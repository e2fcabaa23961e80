// Follows an ES module's import to the variable behind it, so that a live binding stays live.

import type { AnyNode, Pattern, Program } from 'acorn';
import { identifiersIn, keyName } from '../../syntax/nodes';
import { listedScript, listScripts } from '../inspect/scripts';
import { Refusal } from '../refusal';
import { programOf } from './surroundings';

const nameOf = (node: AnyNode): string => String(keyName(node, false));
const namesIn = (pattern: Pattern): string[] => identifiersIn(pattern).map(({ name }) => name);

export interface Binding {
  scriptId: string;
  name: string;
}

/** To guess would let an import go stale with no word. */
function statementsOf(scriptId: string, { name }: Binding): Program['body'] {
  const program = programOf(scriptId);
  if (program) return program.body;
  const refusal = new Refusal(
    `a variable that may be imported through ${listedScript(scriptId).url}, whose syntax forkoff cannot read`,
    `Keep it in an object: export const state = { ${name} }.`,
  );
  refusal.spot = { variable: name, steps: [] };
  throw refusal;
}

function stem(url: string): string {
  return url.replace(/\?.*/, '').replace(/(\/index)?(\.[cm]?[jt]sx?)?$/, '');
}

/** Whether `specifier`, imported by one script, can be the module that exports `target` as `name`. */
function leadsTo(from: string, specifier: string, name: string, target: Binding, hops: number): boolean {
  if (hops > 20) return false;
  const url = /^\.\.?\//.test(specifier) && stem(new URL(specifier, listedScript(from).url).href);
  const script = listScripts().find((candidate) => candidate.isModule && stem(candidate.url) === url);
  // A specifier that only a loader can resolve is taken on trust: the name and the value have already matched.
  return exportsAs(script?.id ?? target.scriptId, name, target, hops + 1);
}

export function exportsAs(scriptId: string, name: string, target: Binding, hops = 0): boolean {
  return statementsOf(scriptId, target).some((node) => {
    if (node.type === 'ExportAllDeclaration') {
      return !node.exported && leadsTo(scriptId, String(node.source.value), name, target, hops);
    }
    if (node.type !== 'ExportNamedDeclaration') return false;
    if (node.declaration) {
      const { declaration } = node;
      const ids = declaration.type === 'VariableDeclaration' ? declaration.declarations : [declaration];
      return ids.some(({ id }) => namesIn(id).includes(name)) && isSameBinding({ scriptId, name }, target, hops);
    }
    const local = node.specifiers.find(({ exported }) => nameOf(exported) === name)?.local;
    if (!local) return false;
    if (node.source) return leadsTo(scriptId, String(node.source.value), nameOf(local), target, hops);
    return isSameBinding({ scriptId, name: nameOf(local) }, target, hops);
  });
}

/** Whether a module's variable is `target`, or an import of it. */
export function isSameBinding(variable: Binding, target: Binding, hops = 0): boolean {
  if (variable.scriptId === target.scriptId) return variable.name === target.name;
  return statementsOf(variable.scriptId, target).some((node) => {
    if (node.type !== 'ImportDeclaration') return false;
    const specifier = node.specifiers.find(({ local }) => local.name === variable.name);
    if (!specifier || specifier.type === 'ImportNamespaceSpecifier') return false;
    const name = specifier.type === 'ImportSpecifier' ? nameOf(specifier.imported) : 'default';
    return leadsTo(variable.scriptId, String(node.source.value), name, target, hops);
  });
}
