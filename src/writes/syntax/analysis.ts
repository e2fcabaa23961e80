// All that the source of one of the user's functions shows of its writes.

import type { AnyNode, CallExpression } from 'acorn';
import { positionIn } from '../../capture/source/where';
import { upsert } from '../../common/lazy';
import { isFunction, literalText, nodesIn } from '../../syntax/nodes';
import { CALLED, FIRST, LOOKS_UP, type Notes, type Site, UNKNOWN } from '../notes';
import { Fills } from './fills';
import { type Mutation, mutationsIn } from './mutations';
import { Origins } from './origins';
import { Tree } from './tree';

const GLOBAL = /^global(This)?$/;
/** As coverage tools write their counters: `counters().s[3]++`. */
const COUNTS_COVERAGE = /^[\w$]+\(\)\.\w(\[\d+\])+\+\+$/;
const CHDIR = /\bchdir$/;

/** Such a method gives a part of its object, to be written through: `sheet.addRow(…)`, `log.child(…)`. */
const GIVES_A_PART = /^((add|append|insert|register)[A-Z]|(child|labels)$)/;
/** Such a method may be called only for the error that it throws, and what it keeps is a cache. */
const ONLY_COMPUTES =
  /^(assert|check|compile|ensure|is|lint|parse|process|read|render|resolve|test|transform|validate|verify)/;

export class WriteAnalysis {
  readonly tree: Tree;
  readonly origins: Origins;
  readonly mutations: Mutation[];
  readonly fills: Fills;

  /** `isRoot` is for `fn` itself, whose first parameter is the item. */
  constructor(
    source: string,
    private readonly isRoot: boolean,
    isMerging = false,
  ) {
    this.tree = new Tree(source);
    this.origins = new Origins(this.tree);
    this.mutations = mutationsIn(this.tree);
    this.fills = new Fills(this.tree, this.origins, this.mutations, isRoot);
    // Under 'merge', what is set up once is a write like any other.
    if (!isMerging) this.fills.noteSetUps();
  }

  get notes(): Notes {
    const { tree, fills } = this;
    const loud = this.mutations.filter(({ node }) => !fills.isQuiet(node) && !COUNTS_COVERAGE.test(tree.text(node)));
    const sitesOf = ({ target, how, key, isRemoval }: Mutation): Site[] => {
      if (how === 'variable') return [{ path: [tree.text(target as AnyNode)], how }];
      if (key !== undefined && target && GLOBAL.test(tree.text(target))) return [{ path: [key], how: 'variable' }];
      return (target ? this.pathsTo(target) : [[UNKNOWN]]).map((path) => ({ path, how, key, isRemoval }));
    };
    const found = new Map<string, Site>();
    const add = (node: AnyNode, sites: Site[]): void => {
      for (const site of sites)
        upsert(found, JSON.stringify(site), () => ({
          ...site,
          at: positionIn(tree.source, node.start - tree.root.start),
        }));
    };
    for (const mutation of loud) add(mutation.node, sitesOf(mutation));
    for (const node of tree.nodes)
      if (node.type === 'CallExpression')
        add(node, [...this.handedOver(node), ...this.calledForEffect(node), ...this.ofProcess(node)]);
    return {
      sites: [...found.values()],
      memos: [...fills.memoNames],
      initializers: [...fills.initializers],
    };
  }

  /** The captured variables that are handed a function whose result is waited for, or that are asked for a turn. */
  get gates(): string[] {
    const { tree } = this;
    return tree.nodes.flatMap((node) => {
      if (node.type !== 'CallExpression') return [];
      const [first] = node.arguments;
      const isAwaited = tree.parentOf(node)?.type === 'AwaitExpression';
      const isGiven =
        first && (isFunction(first) || tree.isFree(first)) && (isAwaited || tree.useOf(node) !== 'unused');
      const paths = isGiven || (!first && isAwaited) ? this.pathsTo(node.callee) : [];
      return paths.flatMap((path) => (path.length <= 2 ? path[0] : []));
    });
  }

  private pathsTo(node: AnyNode): string[][] {
    const all = this.origins.shared(node).map((path) => (GLOBAL.test(path[0]) ? path.slice(1) : path));
    const paths = all.filter((path) => path.length > 0);
    return paths.map(([root, ...names]) => [root === FIRST && !this.isRoot ? UNKNOWN : root, ...names]);
  }

  private ofProcess({ callee, arguments: [first] }: CallExpression): Site[] {
    const name = this.tree.text(callee);
    const isHook =
      /^process\.(on|once|addListener|prepend\w+)$/.test(name) &&
      /^(exit|beforeExit)$/.test(String(literalText(first)));
    return CHDIR.test(name)
      ? [{ path: ['process'], how: 'folder' }]
      : isHook
        ? [{ path: ['process'], how: 'exit' }]
        : [];
  }

  /** A method is called for its effect if its value is dropped, or if it is given nothing that depends on the item. */
  private calledForEffect(node: CallExpression): Site[] {
    const { tree } = this;
    if (node.callee.type !== 'MemberExpression') return [];
    const isGivenNothing = node.arguments.flatMap(nodesIn).every((each) => !tree.isVariable(each) || tree.isFree(each));
    const use = tree.useOf(node);
    const { property, computed } = node.callee;
    const key = !computed && property.type === 'Identifier' ? property.name : undefined;
    const isForEffect = use === 'unused' || isGivenNothing || GIVES_A_PART.test(key ?? '');
    const isReturned = !isForEffect && use === 'tail' && this.isRoot;
    if (!isForEffect && !isReturned && !LOOKS_UP.test(key ?? '')) return [];
    const mayAdd = !isGivenNothing && !ONLY_COMPUTES.test(key ?? '');
    const paths = this.pathsTo(node.callee.object).filter(
      (path) => ![UNKNOWN, FIRST].includes(path[0]) && !path.includes(CALLED),
    );
    return paths.map((path) => ({ path, how: 'called', key, isReturned, mayAdd }));
  }

  /** A package that is called for its effect may change any argument, and one that is not, its first. */
  private handedOver(node: AnyNode): Site[] {
    if (node.type !== 'CallExpression' || isFunction(node.callee)) return [];
    const isForEffect = this.tree.useOf(node) === 'unused';
    const callees = this.pathsTo(node.callee).filter(([root]) => root !== UNKNOWN && root !== FIRST);
    const paths = (isForEffect ? node.arguments : node.arguments.slice(0, 1)).flatMap((arg) => this.pathsTo(arg));
    const known = paths.filter((path) => isForEffect || (path[0] !== UNKNOWN && !path.includes(CALLED)));
    return callees.flatMap(([callee]) => known.map((path): Site => ({ path, how: 'handed', callee })));
  }
}
