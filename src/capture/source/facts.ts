// All that capture needs to know about a function's source, worked out once for each distinct text.
import type { AnyNode, Function as FunctionNode, Identifier } from 'acorn';
import { cached, upsert } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { cachedOnDisk } from '../../load/text-cache';
import { isCalled, lastName, literalText } from '../../syntax/nodes';
import { parseFunction } from '../../syntax/parse';
import { type Reference, Scopes } from '../../syntax/scopes';
import { type ClassFacts, classFacts } from './class-facts';
import { type Edit, insert } from './edits';
import { ARGUMENTS, IMPORT, META, RUNTIME_NAMES, THIS } from './names';
import { Usage } from './usage';

export interface Facts {
  source: string;
  kind: 'arrow' | 'function' | 'method' | 'class';
  variables: Map<string, Usage>;
  /** Edits that every rebuilt copy needs. */
  edits: Edit[];
  /** Where V8 says that the function is, as an offset into the source. */
  anchor: number;
  /** A plain function's own name. */
  id?: { name: string; start: number; end: number };
  /** Whether a third argument would be seen. */
  takesThird: boolean;
  /** Whether `super` or a `#name` refers to something outside the source. */
  usesSuper: boolean;
  usesPrivates: boolean;
  /** Whether it uses the `this` that it is called with. */
  usesThis: boolean;
  /** An offset before which a call of it surely takes a step. */
  firstStepEnd: number;
  /** For each use of an outer `this`: what `helperGiven` says. */
  thisHelpers: string[][];
  class?: ClassFacts;
}

const known = new Map<string, Facts>();

function emptyFacts(source: string, kind: Facts['kind']): Facts {
  const flags = { takesThird: false, usesSuper: false, usesPrivates: false, usesThis: false };
  return {
    source,
    kind,
    variables: new Map(),
    edits: [],
    thisHelpers: [],
    anchor: 0,
    firstStepEnd: source.length,
    ...flags,
  };
}

export function factsOf(source: string): Facts {
  return cached(known, source, () => {
    const { variables, ...rest } = cachedOnDisk('facts', source, () => asData(analyze(source)));
    const usages = variables.map(([name, data]) => [name, Usage.from(data)] as const);
    return { ...rest, source, variables: new Map(usages) };
  });
}

function asData({ source: _, variables, ...rest }: Facts) {
  const usages = [...variables].map(([name, usage]) => [name, usage.asData()] as const);
  return { ...rest, variables: usages };
}

function parsed(source: string): ReturnType<typeof parseFunction> {
  try {
    return parseFunction(source);
  } catch (error) {
    if ((error as Error).name !== 'SyntaxError') throw error;
    throw new Refusal('a function whose syntax forkoff cannot read', 'Name it as { module, export } instead.', error);
  }
}

function analyze(source: string): Facts {
  const { node, offset } = parsed(source);
  const facts = shapeOf(node, source, offset);
  const { free, special } = new Scopes(node);
  const use = (name: string, reference: Reference): Usage => {
    const usage = upsert(facts.variables, name, () => new Usage());
    usage.add(reference, offset);
    return usage;
  };
  const rename = (name: string, reference: Reference, length: number): Usage => {
    const usage = use(name, reference);
    const { start, role } = usage.sites.at(-1) as Usage['sites'][number];
    facts.edits.push({ start, end: start + length, text: role === 'shorthand' ? `arguments:${name}` : name });
    return usage;
  };

  for (const reference of free) {
    const { name } = reference.node as Identifier;
    if (name === 'eval' && isCalled(reference.node, reference.up.node)) {
      throw new Refusal('a function that calls eval (its variables cannot be known)', 'Use new Function instead.');
    }
    if (name === 'arguments') rename(ARGUMENTS, reference, name.length);
    else if (!RUNTIME_NAMES.includes(name)) use(name, reference);
  }

  const own = node.type === 'Property' || node.type === 'MethodDefinition' ? node.value : node;
  for (const reference of special) {
    const { node: found, thisOwner } = reference;
    facts.usesThis ||= thisOwner === own && (found.type === 'ThisExpression' || found.type === 'Super');
    if (found.type === 'ImportExpression') {
      const usage = rename(IMPORT, reference, 'import'.length);
      const specifier = literalText(found.source);
      if (specifier) usage.specifiers.add(specifier);
    } else if (found.type === 'MetaProperty' && found.meta.name === 'import') {
      rename(META, reference, found.end - found.start);
    } else if (found.type === 'PrivateIdentifier') {
      facts.usesPrivates = true;
      facts.edits.push(...privateEdits(reference, source, offset));
    } else if (found.type === 'ThisExpression') {
      if (thisOwner) continue;
      rename(THIS, reference, 'this'.length);
      facts.thisHelpers.push(helperGiven(reference, special));
    } else if (!thisOwner) {
      const what = found.type === 'Super' ? 'super' : 'new.target';
      throw new Refusal(`an arrow function that uses the outer \`${what}\``, 'Read it into a variable first.');
    } else if (found.type === 'Super' && thisOwner === own) {
      facts.usesSuper = true;
    }
  }
  return facts;
}

function shapeOf(node: AnyNode, source: string, offset: number): Facts {
  if (node.type === 'ClassExpression') {
    const facts = { ...emptyFacts(source, 'class'), class: classFacts(node, source, offset) };
    const maker = node.body.body.find((member) => member.type === 'MethodDefinition' && member.kind === 'constructor');
    facts.anchor = maker?.type === 'MethodDefinition' ? maker.value.start - offset : 0;
    facts.edits.push(...facts.class.edits);
    return facts;
  }
  const isMethod = node.type === 'Property' || node.type === 'MethodDefinition';
  const fn = (isMethod ? node.value : node) as FunctionNode;
  const facts = emptyFacts(source, isMethod ? 'method' : fn.type === 'ArrowFunctionExpression' ? 'arrow' : 'function');
  facts.takesThird =
    fn.params.length > 2 ||
    fn.params.some((param) => param.type === 'RestElement') ||
    (facts.kind !== 'arrow' && /\barguments\b/.test(source));
  const steps = fn.body?.type === 'BlockStatement' ? fn.body.body : [];
  const first = steps.find((step) => /^(If|Return|Expression)Statement$/.test(step.type) && !('directive' in step));
  facts.firstStepEnd = (first ?? fn).end - offset;
  if (isMethod) {
    facts.anchor = fn.start - offset;
    if (node.computed || node.key.type === 'PrivateIdentifier') {
      facts.edits.push({ start: node.key.start - offset, end: node.key.end - offset, text: ' 0' });
    }
  } else if (facts.kind === 'function') {
    facts.anchor = source.indexOf('(', fn.id ? fn.id.end - offset : 0);
    if (fn.id) facts.id = { name: fn.id.name, start: fn.id.start - offset, end: fn.id.end - offset };
  }
  return facts;
}

/**
 * Compilers turn `async () => …` into `helper(this, …, function* () { … })` whether or not the body uses `this`. If it does
 * not, this gives the variable and the members that lead to the helper. Otherwise it gives none.
 */
function helperGiven({ node, up }: Reference, special: Reference[]): string[] {
  const call = up.node;
  if (call.type !== 'CallExpression' || call.arguments[0] !== node) return [];
  const body = call.arguments.at(-1);
  if (body?.type !== 'FunctionExpression' || special.some(({ thisOwner }) => thisOwner === body)) return [];
  const callee = call.callee.type === 'SequenceExpression' ? (call.callee.expressions.at(-1) as AnyNode) : call.callee;
  const path = callee.type === 'MemberExpression' ? [callee.object, callee] : [callee];
  return path[0].type === 'Identifier' ? path.map((part) => lastName(part) ?? '') : [];
}

/** Outside its class, `a.#x` becomes `$$pv(a)["#x"]`, and `#x in a` becomes `"#x" in $$pv(a)`. */
function privateEdits({ node, up: parents }: Reference, source: string, offset: number): Edit[] {
  const parent = parents.node;
  const name = source.slice(node.start - offset, node.end - offset);
  const [start, end] = [node.start - offset, node.end - offset];
  if (parent.type === 'BinaryExpression') {
    const { right } = parent;
    return [{ start, end, text: `"${name}"` }, insert(right.start - offset, ' $$pv('), insert(right.end - offset, ')')];
  }
  const optional = parent.type === 'MemberExpression' && parent.optional;
  const called = parents.up !== undefined && isCalled(parent, parents.up.node);
  const dot = source.lastIndexOf(optional ? '?.' : '.', start);
  const text = `)${optional ? '?.' : ''}["${name}${called ? '()' : ''}"]`;
  const constructs = parents.up?.node.type === 'NewExpression' && parents.up.node.callee === parent;
  return [
    insert(parent.start - offset, constructs ? ' ($$pv(' : ' $$pv('),
    { start: dot, end, text: constructs ? `${text})` : text },
  ];
}
