import { forkoff } from 'forkoff';
import { expect, test } from 'vitest';

class Page {
  #title;
  constructor(title) {
    this.#title = title;
  }
  get title() {
    return this.#title;
  }
  rename(title) {
    this.#title = title;
    return this;
  }
}

function tree() {
  const root = { children: [] };
  root.children.push({ name: 'a', parent: root }, { name: 'b', parent: root });
  return root;
}

test.each([[{}], [{ strategy: 'file' }], [{ backend: 'thread' }]])(
  'an item, and a part of one, is the caller’s own: %j',
  async (options) => {
    const items = Array.from({ length: 300 }, (_, id) => ({
      id,
      tags: [id],
      at: new Date(id),
      page: new Page('a'),
      bytes: Buffer.from([id]),
    }));
    const results = await forkoff(items, (row) => ({ row, byTags: new Map([[row.tags, row.page]]) }), options);
    expect(results.every(({ row, byTags }, at) => row === items[at] && byTags.get(row.tags) === row.page)).toBe(true);
  },
);

test('a changed item is a copy, whose unchanged parts are the caller’s own', async () => {
  const items = [{ tags: ['a'], page: new Page('a') }];
  const [row] = await forkoff(items, (item) => (item.page.rename('b'), item));
  expect([row.page.title, items[0].page.title]).toEqual(['b', 'a']);
  expect([row === items[0], row.page === items[0].page, row.tags === items[0].tags]).toEqual([false, false, true]);
});

test('objects in a cycle keep their identity, as items and captured', async () => {
  const [lent, captured] = [tree(), tree()];
  const [[node, root]] = await forkoff([lent.children[1]], (child) => [child, captured]);
  expect([node === lent.children[1], root === captured]).toEqual([true, true]);
});

test('one change makes a copy of the whole cycle', async () => {
  const root = tree();
  const [copy] = await forkoff([root], (item) => ((item.children[0].name = 'z'), item));
  expect([copy === root, copy.children[1].parent === copy, copy.children[0].name]).toEqual([false, true, 'z']);
});

test('an error holds the caller’s own item', async () => {
  const row = { id: 1 };
  const error = await forkoff([row], (item) => Promise.reject(Object.assign(new Error('no'), { item }))).catch(
    (each) => each,
  );
  expect(error.item).toBe(row);
});
