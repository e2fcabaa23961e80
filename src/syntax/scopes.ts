// Walks a function and finds what it takes from outside: variables, `this`, `super`, `#private` names, modules.
import type { AnyNode, Class, Function as FunctionNode, Identifier, Pattern } from 'acorn';
import { forEachChild } from './parse';

interface Scope {
  parent: Scope | undefined;
  names: Set<string>;
  holdsVars: boolean;
}

export interface Reference {
  node: AnyNode;
  /** The nodes around it, innermost first. */
  parents: Parents;
  /** The function, field or block that gives `this` here; none when it comes from outside the walked source. */
  binder: AnyNode | undefined;
}

export interface Parents {
  node: AnyNode;
  up: Parents | undefined;
}

export class References {
  /** Identifiers declared nowhere in the source. */
  readonly free: Reference[] = [];
  /** `this`, `super`, `new.target`, `import.meta`, `import()`, arrows, and `#names` of classes outside the source. */
  readonly special: Reference[] = [];
  private readonly identifiers: [Reference, Scope][] = [];
  private readonly privateNames: Set<string>[] = [];
  private scope: Scope = { parent: undefined, names: new Set(), holdsVars: true };
  private parents: Parents | undefined;
  private binder: AnyNode | undefined;

  /** Of a root class, only what runs after it is defined is walked: its static state is copied, not computed again. */
  constructor(private readonly root: AnyNode) {
    this.visit(root.type === 'Property' || root.type === 'MethodDefinition' ? root.value : root);
    for (const [reference, innermost] of this.identifiers) {
      let scope: Scope | undefined = innermost;
      while (scope && !scope.names.has((reference.node as Identifier).name)) scope = scope.parent;
      if (!scope) this.free.push(reference);
    }
  }

  private readonly visit = (node: AnyNode | null | undefined): void => {
    if (!node) return;
    const reference = { node, parents: this.parents as Parents, binder: this.binder };
    const { scope, binder } = this;
    this.parents = { node, up: this.parents };
    this.enter(node, reference);
    this.parents = reference.parents;
    this.scope = scope;
    this.binder = binder;
  };

  private enter(node: AnyNode, reference: Reference): void {
    switch (node.type) {
      case 'Identifier':
        this.identifiers.push([reference, this.scope]);
        break;
      case 'PrivateIdentifier':
        if (!this.privateNames.some((names) => names.has(node.name))) this.special.push(reference);
        break;
      case 'ThisExpression':
      case 'Super':
      case 'MetaProperty':
        this.special.push(reference);
        break;
      case 'ImportExpression':
        this.special.push(reference);
        forEachChild(node, this.visit);
        break;
      case 'MemberExpression':
        this.visit(node.object);
        if (node.computed || node.property.type === 'PrivateIdentifier') this.visit(node.property);
        break;
      case 'Property':
        if (node.computed) this.visit(node.key);
        this.visit(node.value);
        break;
      case 'LabeledStatement':
        this.visit(node.body);
        break;
      case 'BreakStatement':
      case 'ContinueStatement':
        break;
      case 'VariableDeclaration':
        for (const { id } of node.declarations) this.declare(id, node.kind === 'var');
        forEachChild(node, this.visit);
        break;
      case 'ArrowFunctionExpression':
        this.special.push(reference);
        this.enterFunction(node);
        break;
      case 'FunctionDeclaration':
      case 'FunctionExpression':
        if (node.type === 'FunctionExpression') this.open();
        // The root's own name stays free: it may be a declaration, whose variable can be assigned from outside.
        if (node.id && node !== this.root) this.declare(node.id);
        this.binder = node;
        this.enterFunction(node);
        break;
      case 'ClassDeclaration':
      case 'ClassExpression':
        if (node.type === 'ClassExpression') this.open();
        if (node.id) this.declare(node.id);
        this.enterClass(node);
        break;
      case 'SwitchStatement':
        this.visit(node.discriminant);
        this.open();
        for (const branch of node.cases) this.visit(branch);
        break;
      case 'CatchClause':
      case 'BlockStatement':
      case 'ForStatement':
      case 'ForInStatement':
      case 'ForOfStatement':
        this.open();
        if (node.type === 'CatchClause' && node.param) this.declare(node.param);
        forEachChild(node, this.visit);
        break;
      default:
        forEachChild(node, this.visit);
    }
  }

  private enterFunction(node: FunctionNode): void {
    this.open();
    if (node.type !== 'ArrowFunctionExpression') this.scope.names.add('arguments');
    for (const param of node.params) this.declare(param);
    for (const param of node.params) this.visit(param);
    this.open(true);
    this.visit(node.body);
  }

  private enterClass(node: Class): void {
    const isRoot = node === this.root;
    if (!isRoot) this.visit(node.superClass);
    const keys = node.body.body.map((member) => (member.type === 'StaticBlock' ? undefined : member.key));
    this.privateNames.push(new Set(keys.flatMap((key) => (key?.type === 'PrivateIdentifier' ? [key.name] : []))));
    const { scope, binder } = this;
    for (const member of node.body.body) {
      const runsOnce = member.type === 'StaticBlock' || (member.type === 'PropertyDefinition' && member.static);
      if (isRoot && runsOnce) continue;
      if (member.type !== 'StaticBlock' && member.computed && !isRoot) this.visit(member.key);
      this.binder = member;
      this.open(true);
      if (member.type === 'StaticBlock') forEachChild(member, this.visit);
      else this.visit(member.value);
      this.scope = scope;
      this.binder = binder;
    }
    this.privateNames.pop();
  }

  private open(holdsVars = false): void {
    this.scope = { parent: this.scope, names: new Set(), holdsVars };
  }

  private declare(pattern: Pattern, hoisted = false): void {
    let { scope } = this;
    while (hoisted && !scope.holdsVars && scope.parent) scope = scope.parent;
    for (const name of namesIn(pattern)) scope.names.add(name);
  }
}

export function namesIn(pattern: Pattern | null): string[] {
  switch (pattern?.type) {
    case 'Identifier':
      return [pattern.name];
    case 'ObjectPattern':
      return pattern.properties.flatMap((part) => namesIn(part.type === 'Property' ? part.value : part));
    case 'ArrayPattern':
      return pattern.elements.flatMap(namesIn);
    case 'AssignmentPattern':
      return namesIn(pattern.left);
    case 'RestElement':
      return namesIn(pattern.argument);
    default:
      return [];
  }
}
