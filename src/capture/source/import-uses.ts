// What a script does with the modules that it imports, outside some of its functions.

import type { AnyNode, Pattern, Program } from 'acorn';
import { upsert } from '../../common/lazy';
import {
  forEachChild,
  identifiersIn,
  isAssigned,
  isCalled,
  keyName,
  literalText,
  type Path as Parents,
} from '../../syntax/nodes';

const nameOf = (node: AnyNode): string => String(keyName(node, false));
const namesIn = (pattern: Pattern): string[] => identifiersIn(pattern).map(({ name }) => name);

/** `bare`: imported for its effects alone. `read`: nothing that could change it. `touched`: anything else. */
export type ImportUse = 'bare' | 'read' | 'touched';

export interface Question {
  /** Whether the code at this offset does not count. */
  isExempt(offset: number): boolean;
  /** Whether these members of the module lead to a primitive, which cannot be changed through. */
  isPrimitive(specifier: string, path: string[]): boolean;
}

/** The members that lead from a module to a value. None for a function that uses the module. */
type Path = string[] | undefined;
type Site = Parents & { up: Parents };

/** What compilers wrap `require` in. */
const INTEROP = /^_+(import(Default|Star)|toESM|interopRequire\w+)\d*$/;

function isName({ node, up: { node: parent } }: Site): boolean {
  if (parent.type.startsWith('Import') && parent.type !== 'ImportExpression') return false;
  if (parent.type === 'MemberExpression') return parent.object === node || parent.computed;
  if ('key' in parent && parent.key === node && !('computed' in parent && parent.computed))
    return 'value' in parent && parent.value === node;
  return !('id' in parent && parent.id === node);
}

export class ImportUses {
  private readonly names = new Map<string, Site[]>();
  /** By specifier: the declarations, and the calls that may load it. */
  private readonly imports = new Map<string, Site[]>();

  constructor(program: Program) {
    const visit = (parents: Parents): void =>
      forEachChild(parents.node, (node) => {
        const site = { node, up: parents };
        const source = 'source' in node ? node.source : node.type === 'CallExpression' ? node.arguments[0] : undefined;
        const specifier = literalText(source ?? undefined);
        if (specifier) upsert(this.imports, specifier, () => []).push(site);
        if (node.type === 'Identifier' && isName(site)) upsert(this.names, node.name, () => []).push(site);
        visit(site);
      });
    visit({ node: program, up: undefined });
  }

  get specifiers(): string[] {
    return [...this.imports.keys()];
  }

  useOf(specifier: string, question: Question): ImportUse {
    const followed = new Set<string>();
    const touchesBy = (name: string, path: Path): boolean => {
      if (followed.has(name)) return false;
      followed.add(name);
      return (this.names.get(name) ?? []).some((site) => !isDeclared(site) && touches(site, path));
    };
    const touches = (start: Site, from: Path): boolean => {
      if (question.isExempt(start.node.start)) return false;
      const { site, path } = climb(start, from);
      const parent = site.up.node;
      if (parent.type === 'VariableDeclarator' && !isExported(site.up.up?.up))
        return aliasesOf(parent.id, path).some(([name, further]) => touchesBy(name, further));
      const isRead = path && !isCalled(site.node, parent) && !isAssigned(site.node, site.up);
      if (isRead && question.isPrimitive(specifier, path)) return false;
      // What stands in a function runs only if something that counts names the function.
      const carrier = namedFunctionAround(site);
      return carrier === undefined || touchesBy(carrier, undefined);
    };
    const uses = (this.imports.get(specifier) ?? []).map((site): ImportUse => {
      const { node } = site;
      if (node.type.startsWith('Export')) return 'touched';
      if (node.type !== 'ImportDeclaration') {
        if (climb(site, []).site.up.node.type === 'ExpressionStatement' && climb(site, []).path?.length === 0)
          return 'bare';
        return touches(site, []) ? 'touched' : 'read';
      }
      if (node.specifiers.length === 0) return 'bare';
      const isTouched = node.specifiers.some((each) =>
        touchesBy(each.local.name, each.type === 'ImportSpecifier' ? [nameOf(each.imported)] : []),
      );
      return isTouched ? 'touched' : 'read';
    });
    return uses.includes('touched') ? 'touched' : uses.includes('bare') ? 'bare' : 'read';
  }
}

/** Goes up through the members that are read from a value. */
function climb(start: Site, from: Path): { site: Site; path: Path } {
  let [site, path] = [start, from];
  for (; ; site = site.up as Site) {
    const parent = site.up.node;
    if (parent.type === 'MemberExpression' && parent.object === site.node) {
      const key = parent.computed ? literalText(parent.property) : nameOf(parent.property);
      path = path && key !== undefined ? [...path, key] : undefined;
    } else if (!isTransparent(parent, site.node)) return { site, path };
  }
}

function isTransparent(parent: AnyNode, node: AnyNode): boolean {
  if (parent.type === 'CallExpression') return parent.arguments[0] === node && INTEROP.test(nameOf(parent.callee));
  return parent.type === 'AwaitExpression' || parent.type === 'ChainExpression';
}

function isDeclared({ up }: Site): boolean {
  const pattern = up.node.type === 'Property' ? up.up : undefined;
  return pattern?.node.type === 'ObjectPattern' && pattern.up?.node.type === 'VariableDeclarator';
}

function isExported(around: Parents | undefined): boolean {
  return around?.node.type.startsWith('Export') === true;
}

function aliasesOf(pattern: Pattern, path: Path): [name: string, path: Path][] {
  if (pattern.type === 'Identifier') return [[pattern.name, path]];
  if (pattern.type !== 'ObjectPattern') return namesIn(pattern).map((name) => [name, undefined]);
  return pattern.properties.flatMap((part) =>
    part.type === 'Property'
      ? aliasesOf(part.value, path && !part.computed ? [...path, nameOf(part.key)] : undefined)
      : aliasesOf(part.argument, path),
  );
}

function namedFunctionAround(site: Site): string | undefined {
  for (let at: Parents | undefined = site.up; at?.up; at = at.up) {
    const [{ node }, { node: parent }] = [at, at.up];
    if (node.type === 'FunctionDeclaration' && !isExported(at.up)) return node.id?.name;
    const isVariable = node.type.endsWith('FunctionExpression') && parent.type === 'VariableDeclarator';
    if (isVariable && parent.id.type === 'Identifier' && !isExported(at.up.up?.up)) return parent.id.name;
  }
  return undefined;
}
