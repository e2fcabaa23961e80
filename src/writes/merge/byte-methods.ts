// What the methods of typed arrays, buffers and data views read and write.

import { isBytes } from '../../objects/contents';
import { callUntracked, type Handler, type Invocation, loggingHandler, register, spanOf } from './natives';
import * as Op from './ops';
import type { Memory } from './shared';

/** From the first byte of the view. */
type Span = [from: number, to: number];

function widthOf(view: unknown): number {
  return (view as Uint8Array).BYTES_PER_ELEMENT ?? 1;
}

function elements({ self }: Invocation, ...range: unknown[]): Span {
  return spanOf((self as Uint8Array).length, ...range).map((at) => at * widthOf(self)) as Span;
}

function read({ journal }: Invocation, view: unknown, [from, to]: Span): void {
  const [memory, offset = 0] = (isBytes(view) && journal.memoryOf(view)) || [];
  memory?.reads(offset + from, offset + to);
}

function writing(
  span: (call: Invocation, result: number) => Span,
  target = (call: Invocation): unknown => call.self,
): Handler {
  return (call) => {
    const view = target(call);
    const [memory, offset = 0] = (isBytes(view) && call.journal.memoryOf(view)) || [];
    if (memory) call.journal.touch(memory.anchor);
    memory?.prepare();
    const result = callUntracked(call);
    const [from, to] = memory ? span(call, result as number) : [0, 0];
    memory?.wrote(offset + from, offset + to);
    return result;
  };
}

function at(offset: unknown, length: number): Span {
  const from = typeof offset === 'number' ? offset : 0;
  return [from, from + length];
}

/** Of a method such as `readUInt16LE` or `getFloat64`. One with no width in its name takes it as its last argument. */
function sizeOf({ fn, args }: Invocation): number {
  const bits =
    /\d+/.exec(fn.name)?.[0] ?? (/Double/.test(fn.name) ? 64 : /Float/.test(fn.name) ? 32 : Number(args.at(-1)) * 8);
  return Number(bits) / 8;
}

function after(note: (call: Invocation) => void, handler: Handler): Handler {
  return (call) => {
    note(call);
    return handler(call);
  };
}

export function addByteHandlers(table: Map<unknown, Handler>): void {
  const add = register.bind(undefined, table);
  const typed = Object.getPrototypeOf(Uint8Array.prototype);
  const readsSelf = ({ journal, self }: Invocation): void => journal.readWhole(self, Op.READ_ALL);
  const readsFirst = ({ journal, args }: Invocation): void => journal.readWhole(args[0], Op.READ_ALL);
  const whole = ({ self }: Invocation): Span => [0, (self as Memory).byteLength];
  const numbers = ({ args }: Invocation): unknown[] => args.slice(1).filter((each) => typeof each === 'number');
  for (const holder of [typed, Buffer.prototype]) {
    add(
      holder,
      /./,
      loggingHandler((call) => [readsSelf(call), readsFirst(call)]),
    );
    add(holder, 'subarray', callUntracked);
    add(
      holder,
      'fill',
      writing((call) => elements(call, ...numbers(call))),
    );
    add(holder, /^(sort|reverse|copyWithin|swap\d+)$/, after(readsSelf, writing(whole)));
  }
  add(
    typed,
    'slice',
    loggingHandler((call) => read(call, call.self, elements(call, ...call.args))),
  );
  add(
    typed,
    'set',
    after(
      readsFirst,
      writing((call) => elements(call, ...at(call.args[1], (call.args[0] as unknown[]).length))),
    ),
  );
  add(Buffer.prototype, 'slice', callUntracked);
  add(
    Buffer.prototype,
    'toString',
    loggingHandler((call) => read(call, call.self, elements(call, ...call.args.slice(1)))),
  );
  add(
    Buffer.prototype,
    'write',
    writing(({ args }, written) => at(args[1], written)),
  );
  add(
    Buffer.prototype,
    /^write[A-Z]/,
    writing(({ args }, end) => [at(args[1], 0)[0], end]),
  );
  add(
    Buffer.prototype,
    /^read[A-Z]/,
    loggingHandler((call) => read(call, call.self, at(call.args[0], sizeOf(call)))),
  );
  const copies = writing(
    ({ args }, copied) => at(args[1], copied),
    ({ args }) => args[0],
  );
  add(
    Buffer.prototype,
    'copy',
    after((call) => read(call, call.self, elements(call, ...call.args.slice(2))), copies),
  );
  add(
    DataView.prototype,
    /^get/,
    loggingHandler((call) => read(call, call.self, at(call.args[0], sizeOf(call)))),
  );
  add(
    DataView.prototype,
    /^set/,
    writing((call) => at(call.args[0], sizeOf(call))),
  );
}
