// Which modules a script loads, and whether it does anything that could change them.

import type { AnyNode, Identifier, Pattern, Program } from 'acorn';
import { once } from '../common/lazy';
import {
  identifiersIn,
  isAssigned,
  isCalled,
  isFunction,
  keyName,
  lastName,
  literalText,
  type Path,
  pathsIn,
} from './nodes';
import { type Binding, Scopes } from './scopes';

/** `bare`: loaded for its effects alone. `read`: nothing that could change it. `touched`: anything else. */
export type ImportUse = 'bare' | 'read' | 'touched';

type Inner = Path & { up: Path };

export interface Load {
  /** Absent where the source does not fix it: a computed name, or a `require` that is passed on. */
  specifier: string | undefined;
  kind: 'import' | 'require';
  at: Inner;
}

export interface Question {
  /** Whether this function runs only in workers, provided that nothing but forkoff is given it. */
  isForWorkers(fn: AnyNode): boolean;
  /** Whether these members of the module lead to a primitive, which cannot be changed through. */
  isPrimitive(members: string[]): boolean;
}

/** The members that lead from a module to a value. None where they are not known. */
type Members = string[] | undefined;

/** What compilers wrap `require` in. */
const INTEROP = /^_+(import(Default|Star)|toESM|interopRequire\w+)\d*$/;

export class Imports {
  readonly loads: Load[] = [];
  private readonly scopes: Scopes;
  /** By variable, the value that it is declared with; for an import, the declaration. */
  private readonly values = new Map<Binding | undefined, AnyNode>();

  constructor(program: Program) {
    this.scopes = new Scopes(program);
    for (const at of pathsIn(program).slice(1)) this.note(at as Inner);
    for (const reference of this.scopes.free) if (lastName(reference.node) === 'require') this.addRequire(reference);
  }

  private note(at: Inner): void {
    const { node } = at;
    if ('source' in node && node.source) this.loads.push({ specifier: literalText(node.source), kind: 'import', at });
    if (node.type === 'ImportDeclaration')
      for (const { local } of node.specifiers) this.values.set(this.scopes.bindingOf(local), node);
    else if (node.type === 'VariableDeclarator' && node.init)
      for (const variable of identifiersIn(node.id)) this.values.set(this.scopes.bindingOf(variable), node.init);
    const isRenamed = node.type === 'ImportSpecifier' && lastName(node.imported) !== node.local.name;
    if (
      (node.type === 'CallExpression' && lastName(node.callee) === 'createRequire') ||
      (node.type === 'MemberExpression' && lastName(node) === 'require') ||
      (isRenamed && lastName(node.imported) === 'createRequire')
    )
      this.addRequire(at);
  }

  /** `at` gives a `require` function. */
  private addRequire({ node, up }: Inner): void {
    const parent = up.node;
    if (parent.type === 'VariableDeclarator' && parent.id.type === 'Identifier' && !isExported(up.up?.up)) {
      if (node.type === 'CallExpression') {
        for (const reference of this.referencesTo(parent.id)) this.addRequire(reference);
        return;
      }
    }
    const isAsked = parent.type === 'UnaryExpression' || /^(resolve|main)$/.test(String(lastName(parent)));
    const specifier = parent.type === 'CallExpression' && parent.callee === node ? parent.arguments[0] : undefined;
    if (!isAsked) this.loads.push({ specifier: literalText(specifier), kind: 'require', at: up as Inner });
  }

  private referencesTo(variable: Identifier): Inner[] {
    return this.scopes.bindingOf(variable)?.references ?? [];
  }

  useOf({ at, specifier }: Load, question: Question): ImportUse {
    const { node } = at;
    const followed = new Set<Binding | undefined>();
    const touchesThrough = (variable: Identifier, members: Members): boolean => {
      const binding = this.scopes.bindingOf(variable);
      if (followed.has(binding)) return false;
      followed.add(binding);
      return this.referencesTo(variable).some((reference) => touches(reference, members));
    };
    const touches = (start: Inner, from: Members): boolean => {
      if (this.runsOnlyInWorkers(start, question)) return false;
      const { top, members } = climb(start, from);
      const parent = top.up.node;
      if (members && parent.type === 'VariableDeclarator' && !isExported(top.up.up?.up))
        return aliasesOf(parent.id, members).some((alias) => touchesThrough(...alias));
      const isRead = members && !isCalled(top.node, parent) && !isAssigned(top.node, top.up);
      if (isRead && question.isPrimitive(members)) return false;
      // What stands in a function runs only if something that counts names the function.
      const name = functionsAround(top).map(variableHolding).find(Boolean);
      return name === undefined || touchesThrough(name, undefined);
    };
    if (node.type.startsWith('Export')) return 'touched';
    if (node.type === 'ImportDeclaration') {
      const isTouched = node.specifiers.some((each) =>
        touchesThrough(each.local, each.type === 'ImportSpecifier' ? [keyName(each.imported, false) as string] : []),
      );
      return node.specifiers.length === 0 ? 'bare' : isTouched ? 'touched' : 'read';
    }
    const { top, members } = climb(at, []);
    if (specifier && top.up.node.type === 'ExpressionStatement' && members?.length === 0) return 'bare';
    return touches(at, specifier ? [] : undefined) ? 'touched' : 'read';
  }

  private runsOnlyInWorkers(at: Inner, { isForWorkers }: Question): boolean {
    return functionsAround(at).some((fn) => {
      const name = isForWorkers(fn.node) && variableHolding(fn);
      return name !== false && (name ? this.referencesTo(name) : [fn]).every((use) => this.isGivenToForkoff(use));
    });
  }

  /** As an argument, or as an option in one. */
  private isGivenToForkoff({ node, up }: Inner): boolean {
    const call = up.node;
    if (call.type === 'Property' || call.type === 'ObjectExpression') return this.isGivenToForkoff(up as Inner);
    const isCall = call.type === 'CallExpression' || call.type === 'NewExpression';
    return isCall && call.callee !== node && this.comesFromForkoff(call.callee, new Set());
  }

  private readonly ofForkoff = once(
    () => new Set(this.loads.flatMap(({ specifier, at }) => (specifier === 'forkoff' ? at.node : []))),
  );

  /** Whether the expression is an export of forkoff, or something that one has made, such as a pool. */
  private comesFromForkoff(node: AnyNode | undefined, followed: Set<AnyNode>): boolean {
    if (!node || followed.has(node)) return false;
    if (this.ofForkoff().has(node)) return true;
    followed.add(node);
    const from = (inner: AnyNode | undefined): boolean => this.comesFromForkoff(inner, followed);
    if (node.type === 'MemberExpression') return from(node.object);
    if (node.type === 'AwaitExpression') return from(node.argument);
    if (node.type === 'NewExpression') return from(node.callee);
    // Compilers write a call of an import as `(0, module.name)(…)`.
    if (node.type === 'SequenceExpression') return from(node.expressions.at(-1));
    const binding = this.scopes.bindingOf(node);
    return binding !== undefined && from(this.values.get(binding));
  }
}

/** Goes up through the members that are read from a value. */
function climb(start: Inner, from: Members): { top: Inner; members: Members } {
  let [top, members] = [start, from];
  for (; ; top = top.up as Inner) {
    const parent = top.up.node;
    if (parent.type === 'MemberExpression' && parent.object === top.node) {
      const key = keyName(parent.property, parent.computed);
      members = members && key !== undefined ? [...members, key] : undefined;
    } else if (!passesOn(parent, top.node)) return { top, members };
  }
}

function passesOn(parent: AnyNode, node: AnyNode): boolean {
  if (parent.type !== 'CallExpression') return parent.type === 'AwaitExpression' || parent.type === 'ChainExpression';
  return parent.arguments[0] === node && INTEROP.test(String(lastName(parent.callee)));
}

function isExported(around: Path | undefined): boolean {
  return around?.node.type.startsWith('Export') === true;
}

function aliasesOf(pattern: Pattern, members: Members): [variable: Identifier, members: Members][] {
  if (pattern.type === 'Identifier') return [[pattern, members]];
  if (pattern.type !== 'ObjectPattern') return identifiersIn(pattern).map((variable) => [variable, undefined]);
  return pattern.properties.flatMap((part) => {
    if (part.type !== 'Property') return aliasesOf(part.argument, members);
    const key = keyName(part.key, part.computed);
    return aliasesOf(part.value, members && key !== undefined ? [...members, key] : undefined);
  });
}

/** Innermost first. */
function functionsAround({ up }: Inner): Inner[] {
  const found: Inner[] = [];
  for (let at: Path | undefined = up; at?.up; at = at.up) if (isFunction(at.node)) found.push(at as Inner);
  return found;
}

/** The variable through which alone the function can be reached, if there is one. */
function variableHolding({ node, up }: Inner): Identifier | undefined {
  if (node.type === 'FunctionDeclaration') return (!isExported(up) && node.id) || undefined;
  const isVariable = up.node.type === 'VariableDeclarator' && !isExported(up.up?.up);
  return isVariable && up.node.type === 'VariableDeclarator' && up.node.id.type === 'Identifier'
    ? up.node.id
    : undefined;
}
