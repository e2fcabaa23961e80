import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CaptureNaming } from '../../src/capture/transfer';
import { Decoder } from '../../src/codec/decoder';
import { Encoder } from '../../src/codec/encoder';
import { Table } from '../../src/codec/table';
import { Refusal } from '../../src/common/refusal';

const naming = new CaptureNaming(() => {
  throw new Refusal('code');
});

function encode(...values) {
  const encoder = new Encoder({ naming, table: new Table(), role: 'result' });
  for (const value of values) encoder.add(value);
  return encoder.out.finish();
}

const decoderOf = (packet) => new Decoder(packet, { naming, table: new Table() });
const copy = (value) => decoderOf(encode(value)).next();

function refusalOf(act) {
  try {
    act();
  } catch (refusal) {
    return [refusal.toTransferError('result', 0).path, refusal.what];
  }
}

describe('the codec alone', () => {
  test('gives back any data', () => {
    const anything = fc.anything({
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withTypedArray: true,
      withSparseArray: true,
      withNullPrototype: true,
      stringUnit: 'binary',
    });
    fc.assert(
      fc.property(anything, (value) => {
        expect(copy(value)).toStrictEqual(value);
      }),
      { seed: 11, numRuns: 1000 },
    );
  });

  test('keeps the shape of any graph', () => {
    const links = fc.array(fc.tuple(fc.nat(7), fc.nat(7)), { maxLength: 30 });
    const shapeOf = (nodes) => nodes.map(({ to }) => to.map((node) => nodes.indexOf(node)));
    fc.assert(
      fc.property(links, (pairs) => {
        const nodes = Array.from({ length: 8 }, () => ({ to: [] }));
        for (const [from, to] of pairs) nodes[from].to.push(nodes[to]);
        expect(shapeOf(copy(nodes))).toEqual(shapeOf(nodes));
      }),
      { seed: 12, numRuns: 500 },
    );
  });

  test('refuses code, and says where it lies', () => {
    expect(refusalOf(() => encode({ rows: [1, { act() {} }] }))).toEqual(['result.rows[1].act', 'code']);
  });

  test('a value that fails leaves the others readable', () => {
    const encoder = new Encoder({ naming, table: new Table(), role: 'result' });
    encoder.add({ a: 'first' });
    expect(refusalOf(() => encoder.add({ a: 'lost', b: new Map([['k', [].values()]]) }))[0]).toBe('result.b.k');
    encoder.add({ a: 'last' });
    const decoder = decoderOf(encoder.out.finish());
    expect([decoder.next(), decoder.next()]).toEqual([{ a: 'first' }, { a: 'last' }]);
  });
});
