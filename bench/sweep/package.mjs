import { dump, load } from 'js-yaml';

export default (item) => {
  const rows = Array.from({ length: 40 }, (_, n) => ({ id: item + n, name: `row ${n}`, tags: ['a', `b: ${n}`] }));
  return load(dump(rows)).at(-1).id;
};
