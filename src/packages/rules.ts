// The rules by which a change to a package stays in the caller, where no comparison can show that it should.
// docs/capture.md lists them, and NODE_DEBUG=forkoff shows each use.

import type { AnyNode } from 'acorn';
import { once, upsert } from '../common/lazy';
import { type Bag, sourceOf } from '../common/values';
import { isBytes } from '../objects/contents';
import { contains, isAssigned, lastName, nodesIn, type Path, pathsIn } from '../syntax/nodes';
import { parseFunction } from '../syntax/parse';
import { type Change, holderName, nameOfChange, rootOf } from './differences';
import { WASM_MEMORY } from './outline';

const DRAWS = /^(random|getRandomValues|random(Bytes|Fill|FillSync|Int|UUID))$/;
export const MAY_DRAW = /\b(Math\.random|getRandomValues|random(Bytes|Fill|Int|UUID))/;

function isDraw(node: AnyNode | undefined): boolean {
  if (node?.type !== 'CallExpression' || !DRAWS.test(String(lastName(node.callee)))) return false;
  const { callee } = node;
  return lastName(callee) !== 'random' || (callee.type === 'MemberExpression' && lastName(callee.object) === 'Math');
}

/** One of a package's functions. */
class Code {
  private readonly paths = once(() => {
    try {
      return pathsIn(parseFunction(this.source).node);
    } catch {
      return [];
    }
  });

  constructor(readonly source: string) {}

  /** Where it names the changed place: a variable as itself, a property as a member. */
  usesOf(change: Change, name = nameOfChange(change)): Path[] {
    if (name === undefined || !this.source.includes(name)) return [];
    const { step } = change.holder;
    const isHeldByVariable = typeof step === 'object' && 'scope' in step;
    const isVariable = name === holderName(change) ? isHeldByVariable : change.kind === 'variable';
    return this.paths().filter(({ node, up }) => {
      const isKey = up?.node.type === 'MemberExpression' && !up.node.computed && up.node.property === node;
      return !isKey && node.type === (isVariable ? 'Identifier' : 'MemberExpression') && lastName(node) === name;
    });
  }

  writes(change: Change): Path[] {
    return this.usesOf(change).filter(({ node, up }) => up && isAssigned(node, up));
  }

  /** Whether it hands the place to a source of random numbers, or stores what one gave in it or in an element. */
  fillsAtRandom(change: Change): boolean {
    return this.usesOf(change).some((use) => {
      const { node, up } = use.up?.node.type === 'MemberExpression' && use.up.node.computed ? use.up : use;
      const isStored = up?.node.type === 'AssignmentExpression' && up.node.left === node;
      return isDraw(up?.node) || (isStored && nodesIn(up.node).some(isDraw));
    });
  }

  /** Whether it moves the number on, as a position in a pool. */
  advances(change: Change): boolean {
    const isStep = (node: AnyNode | undefined): boolean =>
      node?.type === 'UpdateExpression' || (node?.type === 'AssignmentExpression' && /^[-+]=$/.test(node.operator));
    return typeof change.value === 'number' && this.writes(change).some(({ up }) => isStep(up?.node));
  }

  /** Whether a condition in it reads the place. */
  tests(change: Change): boolean {
    return this.usesOf(change).some((use) => {
      for (let at = use.up; at; at = at.up) if (contains(conditionOf(at.node) ?? NOWHERE, use.node)) return true;
      return false;
    });
  }

  /** Whether it both looks a key up in the table that holds the place, and stores one. */
  memoizes(change: Change): boolean {
    const members = this.usesOf(change, holderName(change) ?? '\0').flatMap(({ up }) => up ?? []);
    const isStore = ({ node, up }: Path): boolean =>
      node.type === 'MemberExpression' &&
      (node.computed ? isAssigned(node, up as Path) : /^(set|add)$/.test(String(lastName(node))));
    return members.some(isStore) && members.some((each) => !isStore(each) || conditionOf((each.up as Path).node));
  }
}

const NOWHERE = { start: 0, end: 0 } as AnyNode;

function conditionOf(node: AnyNode): AnyNode | undefined {
  if (node.type === 'IfStatement' || node.type === 'ConditionalExpression') return node.test;
  const isLogical = node.type === 'AssignmentExpression' && /^(\?\?|\|\|)=$/.test(node.operator);
  return node.type === 'LogicalExpression' || isLogical ? (node as { left: AnyNode }).left : undefined;
}

export class Rules {
  private readonly code = new Map<string, Code[]>();

  /** `functionsOf` gives the functions that a package has from its import. */
  constructor(
    private readonly changes: Change[],
    private readonly functionsOf: (root: string) => object[],
  ) {}

  private codeOf(change: Change): Code[] {
    return upsert(this.code, rootOf(change), () => {
      const sources = new Set(this.functionsOf(rootOf(change)).map(sourceOf));
      return [...sources].filter((source) => !source.startsWith('class')).map((source) => new Code(source));
    });
  }

  private besides(change: Change): Change[] {
    return this.changes.filter((other) => rootOf(other) === rootOf(change));
  }

  /**
   * A pool of random values, and the position in it. Carried, they would give every worker the same ids. Bytes that are
   * drawn on first use count too. A number or a text with no position is a setting.
   */
  randomPools(): Change[] {
    return this.pools().flatMap(({ pool, positions }) => [pool, ...positions]);
  }

  pools(): { pool: Change; positions: Change[] }[] {
    const drawers = new Map<string, Code[]>();
    return this.changes.flatMap((change) => {
      const { kind, value } = change;
      const isRaw = kind === 'bytes' || isBytes(value);
      if (!isRaw && typeof value !== 'string' && !Array.isArray(value)) return [];
      const all = upsert(drawers, rootOf(change), () =>
        this.codeOf(change).filter((each) => MAY_DRAW.test(each.source)),
      );
      const fillers = all.filter((code) => code.fillsAtRandom(change));
      if (fillers.length === 0) return [];
      const readers = this.codeOf(change).filter((code) => code.usesOf(change).length > 0);
      const positions = this.besides(change).filter(
        (other) =>
          fillers.some((code) => code.writes(other).length > 0) && readers.some((code) => code.advances(other)),
      );
      return isRaw || positions.length > 0 ? [{ pool: change, positions }] : [];
    });
  }

  /** All changes to a package whose WebAssembly memory has changed: they are of no use without that memory. */
  besideWasm(): Change[] {
    const roots = new Set(this.changes.filter(({ holder }) => holder.outline.shape === WASM_MEMORY).map(rootOf));
    return this.changes.filter((change) => roots.has(rootOf(change)));
  }

  /**
   * For a change that cannot be copied: the functions that make it on first use, and all that they write. A worker's
   * copy of the package then makes it for itself, which it would not if it were half set up.
   */
  madeOnFirstUse(change: Change): { sources: string[]; changes: Change[] } {
    const near = this.besides(change);
    const isGuarded = (code: Code): boolean => near.some((other) => code.writes(other).length > 0 && code.tests(other));
    const makers = this.codeOf(change).filter(
      (code) => (code.writes(change).length > 0 && isGuarded(code)) || code.memoizes(change),
    );
    return {
      sources: makers.map(({ source }) => source),
      changes: near.filter((other) => makers.some((code) => code.writes(other).length > 0)),
    };
  }
}

/** For a fork: the pools among the variables that `fn` sees, each with the position in it. Bytes with none are a key. */
export function poolsAmong(fn: object, variables: Bag): [pool: string, position: string][] {
  const holder = { origin: { file: '' } };
  const changes = Object.entries(variables).map(
    ([name, value]) => ({ kind: 'variable', name, value, holder }) as Change,
  );
  const functions = [fn, ...Object.values(variables).filter((value) => typeof value === 'function')];
  const nameOf = (change: Change): string => nameOfChange(change) as string;
  return new Rules(changes, () => functions)
    .pools()
    .flatMap(({ pool, positions: [position] }) => (position ? [[nameOf(pool), nameOf(position)]] : []));
}
