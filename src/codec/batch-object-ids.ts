import { once } from '../common/lazy';

/** For a part that was sent in the place of an item, that item. */
export const itemOfPart = new WeakMap<object, object>();

/** The objects that one batch's items brought, numbered alike on both sides, so that its results can refer to them. */
export class BatchObjectIds {
  private readonly list: () => unknown[];
  private readonly ids = once(() => {
    const ids = new Map<unknown, number>();
    for (const [id, value] of this.list().entries())
      if (id > 0 && typeof value === 'object' && !this.fixed?.has(value)) ids.set(value, id);
    return ids;
  });

  /** The first of `seen` is the list of items. `fixed` are those that cross by reference as it is. */
  constructor(
    seen: Iterable<unknown>,
    private readonly fixed?: Set<unknown>,
    /** Set if only the items themselves are numbered, and not their parts: the index of the first. */
    readonly start?: number,
  ) {
    this.list = once(() => [...seen]);
  }

  /** For items that were not sent, since the worker has them. */
  static ofItems(items: unknown[], start: number): BatchObjectIds {
    function* numbered(): Iterable<unknown> {
      yield items;
      yield* items;
    }
    return new BatchObjectIds(numbered(), undefined, start);
  }

  get objects(): Iterable<object> {
    return this.ids().keys() as Iterable<object>;
  }

  idOf(value: unknown): number | undefined {
    return this.ids().get(value);
  }

  at(id: number): unknown {
    return this.list()[id];
  }
}
