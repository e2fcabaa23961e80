// The scope analyser: which declaration each name in a function or a script means, and what comes from outside it.
//
// eslint-scope would do most of this, but every first call needs it, and loading that takes as long as a small capture.
import type { AnyNode, Class, Function as FunctionNode, Identifier, Pattern } from 'acorn';
import { upsert } from '../common/lazy';
import { forEachChild, identifiersIn, type Path } from './nodes';

/** One variable. */
export interface Binding {
  name: string;
  /** Every use of its name, other than where it is declared. */
  references: Reference[];
}

export interface Reference extends Path {
  up: Path;
  /** The function, field or block that gives `this` here; none when it comes from outside the walked source. */
  thisOwner: AnyNode | undefined;
}

interface LexicalScope {
  parent: LexicalScope | undefined;
  bindings: Map<string, Binding> | undefined;
  holdsVars: boolean;
}

export class Scopes {
  /** Identifiers declared nowhere in the source. */
  readonly free: Reference[] = [];
  /** `this`, `super`, `new.target`, `import.meta`, `import()`, arrows, and `#names` of classes outside the source. */
  readonly special: Reference[] = [];
  private readonly bindings = new Map<AnyNode, Binding>();
  private readonly identifiers: [Reference, LexicalScope][] = [];
  private readonly privateNames: Set<string>[] = [];
  private scope: LexicalScope = { parent: undefined, bindings: undefined, holdsVars: true };
  private path: Path | undefined;
  private thisOwner: AnyNode | undefined;

  /** Of a root class, only what runs after it is defined is walked: its static state is copied, not computed again. */
  constructor(private readonly root: AnyNode) {
    this.visit(root.type === 'Property' || root.type === 'MethodDefinition' ? root.value : root);
    for (const [reference, innermost] of this.identifiers) {
      const { name } = reference.node as Identifier;
      let scope: LexicalScope | undefined = innermost;
      while (scope && !scope.bindings?.has(name)) scope = scope.parent;
      const binding = scope?.bindings?.get(name);
      if (binding) {
        binding.references.push(reference);
        this.bindings.set(reference.node, binding);
      } else this.free.push(reference);
    }
  }

  /** The variable that an identifier declares or means. Nothing for a free one, a member's name or a label. */
  bindingOf(node: AnyNode): Binding | undefined {
    return this.bindings.get(node);
  }

  private readonly visit = (node: AnyNode | null | undefined): void => {
    if (!node) return;
    const { scope, thisOwner, path } = this;
    const reference = { node, up: path as Path, thisOwner };
    this.path = reference;
    this.enter(node, reference);
    this.path = path;
    this.scope = scope;
    this.thisOwner = thisOwner;
  };

  private enter(node: AnyNode, reference: Reference): void {
    switch (node.type) {
      case 'Identifier':
        if (!this.bindings.has(node)) this.identifiers.push([reference, this.scope]);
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
      case 'ImportDeclaration':
        for (const { local } of node.specifiers) this.declare(local);
        break;
      case 'ExportNamedDeclaration':
        this.visit(node.declaration);
        if (!node.source) for (const { local } of node.specifiers) this.visit(local);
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
      case 'ExportAllDeclaration':
        break;
      case 'VariableDeclaration':
        for (const { id } of node.declarations) this.declare(id, node.kind === 'var');
        forEachChild(node, this.visit);
        break;
      case 'ArrowFunctionExpression':
        this.enterFunction(node);
        break;
      case 'FunctionDeclaration':
      case 'FunctionExpression':
        if (node.type === 'FunctionExpression') this.open();
        // The root's own name stays free: it may be a declaration, whose variable can be assigned from outside.
        if (node !== this.root) this.declare(node.id);
        this.thisOwner = node;
        this.enterFunction(node);
        break;
      case 'ClassDeclaration':
      case 'ClassExpression':
        if (node.type === 'ClassExpression') this.open();
        this.declare(node.id);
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
        if (node.type === 'CatchClause') this.declare(node.param);
        forEachChild(node, this.visit);
        break;
      default:
        forEachChild(node, this.visit);
    }
  }

  private enterFunction(node: FunctionNode): void {
    this.open();
    if (node.type !== 'ArrowFunctionExpression') bindingIn(this.scope, 'arguments');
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
    const { scope, thisOwner } = this;
    for (const member of node.body.body) {
      const runsOnce = member.type === 'StaticBlock' || (member.type === 'PropertyDefinition' && member.static);
      if (isRoot && runsOnce) continue;
      if (member.type !== 'StaticBlock' && member.computed && !isRoot) this.visit(member.key);
      this.thisOwner = member;
      this.open(true);
      if (member.type === 'StaticBlock') forEachChild(member, this.visit);
      else this.visit(member.value);
      this.scope = scope;
      this.thisOwner = thisOwner;
    }
    this.privateNames.pop();
  }

  private open(holdsVars = false): void {
    this.scope = { parent: this.scope, bindings: undefined, holdsVars };
  }

  private declare(pattern: Pattern | null | undefined, isHoisted = false): void {
    let { scope } = this;
    while (isHoisted && !scope.holdsVars && scope.parent) scope = scope.parent;
    for (const identifier of identifiersIn(pattern)) this.bindings.set(identifier, bindingIn(scope, identifier.name));
  }
}

function bindingIn(scope: LexicalScope, name: string): Binding {
  scope.bindings ??= new Map();
  return upsert(scope.bindings, name, () => ({ name, references: [] }));
}
