// All that the source of one of the user's functions shows of its writes.

import type { AnyNode } from 'acorn';
import { isFunction } from '../../syntax/nodes';
import { CALLED, FIRST, FOLDER_SITE, type Notes, type Site, UNKNOWN } from '../notes';
import { Fills } from './fills';
import { type Mutation, mutationsIn } from './mutations';
import { Origins } from './origins';
import { Tree } from './tree';

const GLOBAL = /^global(This)?$/;
const CHDIR = /\bchdir$/;

export class Study {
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
    const loud = this.mutations.filter(({ node }) => !fills.isQuiet(node));
    const sites = loud.flatMap(({ target, how, key, isRemoval }): Site[] => {
      if (how === 'variable') return [{ path: [tree.text(target as AnyNode)], how }];
      if (key !== undefined && target && GLOBAL.test(tree.text(target))) return [{ path: [key], how: 'variable' }];
      return (target ? this.pathsTo(target) : [[UNKNOWN]]).map((path) => ({ path, how, key, isRemoval }));
    });
    const moves = tree.nodes.some((node) => node.type === 'CallExpression' && CHDIR.test(tree.text(node.callee)));
    const all = [...sites, ...tree.nodes.flatMap((node) => this.handedOver(node)), ...(moves ? [FOLDER_SITE] : [])];
    return {
      sites: [...new Map(all.map((site) => [JSON.stringify(site), site])).values()],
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
