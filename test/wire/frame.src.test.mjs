import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FrameParser, frameOf, toBytes } from '../../src/wire/frame';

const bytes = fc.uint8Array({ maxLength: 40 }).map((list) => Buffer.from(list));
const frame = fc
  .tuple(
    fc.nat(255),
    fc.record({ job: fc.nat(), index: fc.maxSafeInteger(), flags: fc.nat(7) }),
    fc.record({ body: bytes, blobs: fc.array(bytes, { maxLength: 3 }) }),
  )
  .map(([type, fields, packet]) => frameOf(type, fields, packet));

test('frames arrive whole however their bytes are cut', () => {
  const arrive = (frames, size) => {
    const [all, got] = [toBytes(frames), []];
    const parser = new FrameParser((whole) => got.push(whole));
    for (let at = 0; at < all.length; at += size) parser.push(all.subarray(at, at + size));
    expect(got).toEqual(frames);
  };
  fc.assert(fc.property(fc.array(frame), fc.integer({ min: 1, max: 200 }), arrive), { seed: 1 });
});
