// Rewrites the stores that merge without a conflict: tallies, and the filling of an empty place.

import type { AnyNode, CallExpression, MemberExpression } from 'acorn';
import { contains, nodesIn } from '../../syntax/nodes';
import * as Op from '../merge/ops';
import { AccessPrinter } from './accesses';
import type { WriteAnalysis } from './analysis';
import type { Fill } from './fills';
import type { Guard } from './guards';
import { type Place, placeOf, type Store, storeOf } from './places';
import { type Start, startOf } from './starts';
import { type Tally, tallyOf } from './tallies';
import { methodCall } from './tree';

const EMPTIES = { nullish: Op.NULLISH, falsy: Op.FALSY, absent: Op.MISSING, marked: 0 };

export abstract class StorePrinter extends AccessPrinter {
  private readonly memoPlaces: Set<string>;
  /** The new groups that are stored later than they are made. They are stored at once instead. */
  private readonly ahead = new Map<AnyNode, Guard>();
  /** The tallies that run only if their place has been started, with the test for that. */
  private readonly hits = new Map<AnyNode, Guard>();

  constructor(
    protected readonly analysis: WriteAnalysis,
    cells: Set<string>,
  ) {
    super(analysis.tree, cells);
    for (const { kind, guard } of analysis.fills.byNode.values())
      if (kind === 'group' && guard.isAhead) this.ahead.set(guard.value, guard);
    for (const node of nodesIn(analysis.tree.root)) {
      const start = analysis.fills.byNode.has(node) ? undefined : startOf(analysis.tree, node);
      if (start?.hit) this.hits.set(start.hit, start.guard);
    }
    const memos = [...analysis.fills.byNode.values()].filter(({ kind }) => kind === 'memo');
    this.memoPlaces = new Set(
      memos.flatMap(({ guard }) => (guard.place.isEntry ? analysis.tree.text(guard.place.holder as AnyNode) : [])),
    );
  }

  /** Whether an object of the function's own may become shared while it runs, by being stored in an empty place. */
  protected mayShare(fn: AnyNode): boolean {
    return [...this.analysis.fills.byNode.keys()].some((node) => contains(fn, node));
  }

  /** `print` gives the new group itself. */
  protected storedAhead(node: AnyNode, print: () => string): string | undefined {
    const guard = this.ahead.get(node);
    return guard && this.call(node, 'start', this.place(guard.place), EMPTIES[guard.empty], print());
  }

  /** A `TrackedPlace`. */
  private place({ holder, key, isEntry }: Place): string {
    const object = this.operand(holder as AnyNode);
    if (typeof key === 'string' && key[0] === '#') return `$$w.field(${object},"${key}",o=>o.${key},(o,v)=>o.${key}=v)`;
    return `$$w.${isEntry ? 'entry' : 'property'}(${object},${typeof key === 'string' ? JSON.stringify(key) : this.operand(key)})`;
  }

  /** A member that is assigned or deleted. `object` is its object, as printed. */
  protected target(node: MemberExpression, object = (): string => this.operand(node.object)): string {
    if (this.isOwn(node.object) || this.analysis.fills.isQuiet(this.tree.parentOf(node) as AnyNode))
      return this.plain(node, object());
    if (node.property.type === 'PrivateIdentifier')
      return `${this.inPlaceOf(node, this.place(placeOf(this.tree, node) as Place))}.v`;
    return this.plain(node, this.standIn(object()));
  }

  /** Prints `node` twice: for a holder that is shared, and as it was written. Lines could not stay in place for a longer one. */
  private either(node: AnyNode, holder: AnyNode, tracked: () => string, plain: () => string): string {
    if (this.gap(node.start, node.end) !== '') return tracked();
    const [object, variable] = [this.operand(holder), this.scratch('$$o')];
    const [shared, own] = [tracked, plain].map((print) => {
      this.evaluated.set(holder, { variable, isOwn: print === plain });
      return print();
    });
    this.evaluated.delete(holder);
    return `(${variable}=${object},${this.sharedMark(variable, object)}?${shared}:${own})`;
  }

  /** Nothing for a store that is no tally, no fill and not to a private field. `plain` prints it as any other. */
  protected store(node: AnyNode, plain: () => string): string | undefined {
    const { fills } = this.analysis;
    const [fill, tally] = [fills.byNode.get(node), fills.isQuiet(node) ? undefined : tallyOf(this.tree, node)];
    const start = fill || tally ? undefined : startOf(this.tree, node);
    const holder = (fill?.guard ?? tally ?? start?.guard)?.place.holder;
    const isOptional =
      node.type === 'CallExpression' && this.tree.slice(node.start, node.callee.end + 2).includes('?.');
    const own = node.type === 'UpdateExpression' ? placeOf(this.tree, node.argument) : storeOf(this.tree, node)?.place;
    if (!own?.holder || isOptional || this.isOwn(own.holder)) return undefined;
    if (!holder)
      return typeof own.key === 'string' && own.key[0] === '#'
        ? this.either(node, own.holder, plain, () => plain())
        : undefined;
    const tracked = (): string =>
      fill ? this.fill(node, fill) : tally ? this.tally(node, tally) : this.start(node, start as Start);
    return this.either(node, own.holder, tracked, plain);
  }

  protected special(node: CallExpression, then: (text: string) => string): string | undefined {
    const stored = this.store(node, () => this.invocation(node, (text) => text));
    if (stored) return then(stored);
    const { callee } = node;
    const isQuiet = this.analysis.fills.isQuiet(node);
    if (callee.type !== 'MemberExpression' || node.optional || callee.object.type === 'Super') return undefined;
    const isOfMemo =
      this.memoPlaces.has(this.tree.text(callee.object)) && /^(get|has)$/.test(methodCall(node)?.name ?? '');
    if (!isQuiet && !isOfMemo) return undefined;
    return this.link(callee.object, (object) =>
      this.guarded(callee, object, (self) =>
        then(
          this.call(node, isQuiet ? 'quietly' : 'lookUp', this.use(node), self, this.key(callee), ...this.list(node)),
        ),
      ),
    );
  }

  private start(node: AnyNode, { guard, first, group }: Start): string {
    const place = this.place((storeOf(this.tree, node) as Store).place);
    const [empty, added] = [EMPTIES[guard.empty], this.operand(first)];
    if (!group) return this.call(node, 'startSum', this.use(node), place, empty, added);
    return this.call(node, 'call', this.use(node), `$$w.start(${place},${empty},${group[0]})`, `"${group[1]}"`, added);
  }

  /** What `node` stores, on the line where it was written. */
  private assigned(node: AnyNode, value: AnyNode): string {
    const isRight = node.type === 'AssignmentExpression' && node.right === value;
    return (isRight ? this.gap(node.left.end, value.start) : '') + this.operand(value);
  }

  private tally(node: AnyNode, { place, form, amount, start = 'void 0', wasRead }: Tally): string {
    // The place is read before the amount is worked out, which may change it.
    const opened = this.place(place) + (amount && !(form & Op.REVERSED) ? '.readFirst()' : '');
    const [use, added, guard] = [this.use(node), amount ? this.assigned(node, amount) : 1, this.hits.get(node)];
    return guard
      ? this.call(node, 'addOn', use, opened, form | EMPTIES[guard.empty], added)
      : this.call(node, 'add', use, opened, form, added, start, Number(wasRead === true));
  }

  private fill(node: AnyNode, { kind, guard, keepsValue }: Fill): string {
    const { place, value, operator } = storeOf(this.tree, node) as Store;
    const form = EMPTIES[guard.empty] | (kind === 'memo' ? Op.IS_MEMO : 0) | (keepsValue ? Op.KEEPS_VALUE : 0);
    const more = node.type === 'CallExpression' ? node.arguments.slice(2).map((each) => this.operand(each)) : [];
    if (operator === '=') return this.call(node, 'fill', this.place(place), form, this.assigned(node, value), ...more);
    const text = `${this.place(place)}.v${operator.slice(0, 2)}$$w.fill($$w.last,${form},${this.assigned(node, value)})`;
    return this.inPlaceOf(node, text);
  }
}
