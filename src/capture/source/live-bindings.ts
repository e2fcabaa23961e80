// Follows an ES module's import to the variable behind it, so that a live binding stays live.

import type { AnyNode, Program } from 'acorn';
import { Refusal } from '../../common/refusal';
import { identifiersIn, keyName } from '../../syntax/nodes';
import { listedScript, listScripts } from '../inspect/scripts';
import { resolveSpecifier } from '../modules/resolve';
import { programOf } from './surroundings';

const nameOf = (node: AnyNode): string => keyName(node, false) as string;

export interface ModuleVariable {
  scriptId: string;
  name: string;
}

/** To guess would let an import go stale with no word. */
function unknownImport(url: string, why: string, { name }: ModuleVariable): Refusal {
  const refusal = new Refusal(
    `a variable that may be imported through ${url}, ${why}`,
    `Keep it in an object: export const state = { ${name} }.`,
  );
  refusal.spot = { variable: name, steps: [] };
  return refusal;
}

function statementsOf(scriptId: string, target: ModuleVariable): Program['body'] {
  const program = programOf(scriptId);
  if (!program) throw unknownImport(listedScript(scriptId).url, 'whose syntax forkoff cannot read', target);
  return program.body;
}

/** Whether the module that one script imports by `specifier` exports `target` as `name`. */
function leadsTo(from: string, specifier: string, name: string, target: ModuleVariable, asked: Set<string>): boolean {
  const importer = listedScript(from);
  const file = importer.file && resolveSpecifier('import', specifier, importer.file);
  if (!file) throw unknownImport(importer.url, `which imports '${specifier}' from no file`, target);
  const scripts = listScripts().filter((script) => script.isModule && script.file === file);
  // One file is several modules if it is imported with different queries.
  const query = (url: string): string => url.replace(/^[^?]*/, '');
  const script = scripts.find(({ url }) => query(url) === query(specifier)) ?? scripts[0];
  return script !== undefined && exportsAs(script.id, name, target, asked);
}

export function exportsAs(scriptId: string, name: string, target: ModuleVariable, asked = new Set<string>()): boolean {
  // Modules may export from each other in a circle.
  if (asked.has(`${scriptId} ${name}`)) return false;
  asked.add(`${scriptId} ${name}`);
  return statementsOf(scriptId, target).some((node) => {
    if (node.type === 'ExportAllDeclaration') {
      return !node.exported && leadsTo(scriptId, String(node.source.value), name, target, asked);
    }
    if (node.type !== 'ExportNamedDeclaration') return false;
    if (node.declaration) {
      const { declaration } = node;
      const ids = declaration.type === 'VariableDeclaration' ? declaration.declarations : [declaration];
      return (
        ids.some(({ id }) => identifiersIn(id).some((each) => each.name === name)) &&
        isSameVariable({ scriptId, name }, target, asked)
      );
    }
    const local = node.specifiers.find(({ exported }) => nameOf(exported) === name)?.local;
    if (!local) return false;
    if (node.source) return leadsTo(scriptId, String(node.source.value), nameOf(local), target, asked);
    return isSameVariable({ scriptId, name: nameOf(local) }, target, asked);
  });
}

/** Whether a module's variable is `target`, or an import of it. */
export function isSameVariable(variable: ModuleVariable, target: ModuleVariable, asked = new Set<string>()): boolean {
  if (variable.scriptId === target.scriptId) return variable.name === target.name;
  return statementsOf(variable.scriptId, target).some((node) => {
    if (node.type !== 'ImportDeclaration') return false;
    const specifier = node.specifiers.find(({ local }) => local.name === variable.name);
    if (!specifier || specifier.type === 'ImportNamespaceSpecifier') return false;
    const name = specifier.type === 'ImportSpecifier' ? nameOf(specifier.imported) : 'default';
    return leadsTo(variable.scriptId, String(node.source.value), name, target, asked);
  });
}
