import { EventEmitter } from 'node:events';
import { Server, Socket } from 'node:net';
import { types } from 'node:util';
import { forkoff } from 'forkoff';
import { runCases } from './run.mjs';
import { OutOfStock } from './shop.mjs';

class Money {
  #cents;
  constructor(cents) {
    if (!Number.isInteger(cents)) throw new TypeError('whole cents only');
    this.#cents = cents;
  }
  plus(other) {
    return new Money(this.#cents + other.#cents);
  }
  static isMoney(value) {
    return #cents in value;
  }
  toString() {
    return (this.#cents / 100).toFixed(2);
  }
}

const whole = (error) => [
  error.constructor,
  error.name,
  error.message,
  { ...error },
  error.cause && whole(error.cause),
];
const failing = (make) => (n) => {
  if (n === 2) throw make();
  return n;
};

runCases({
  'inheritance, super and statics': () => {
    class Shape {
      static made = 0;
      static kind() {
        return 'shape';
      }
      constructor() {
        this.isShape = true;
      }
      describe() {
        return `area ${this.area}`;
      }
    }
    class Square extends Shape {
      static kind() {
        return `${super.kind()}: square`;
      }
      constructor(side) {
        super();
        this.side = side;
      }
      get area() {
        return this.side ** 2;
      }
      describe() {
        return `square, ${super.describe()}`;
      }
    }
    Shape.made = 5;
    return {
      items: [new Square(1), new Square(2)],
      fn: (square) => [square.describe(), square instanceof Shape, Square.kind(), Square.made, new Square(3)],
    };
  },
  'a class that only the items have': () => {
    class Point {
      constructor(x) {
        this.x = x;
      }
      moved() {
        return new Point(this.x + 1);
      }
    }
    return { items: Array.from({ length: 300 }, (_, x) => new Point(x)), fn: (point) => point.moved() };
  },
  'static initializers do not run again': () => {
    let runs = 0;
    class Config {
      static id = ++runs;
      static #secret = ++runs;
      static {
        runs += 10;
      }
      static read() {
        return [Config.id, Config.#secret, runs];
      }
    }
    return { fn: () => Config.read() };
  },
  'instances of a class as its statics': () => {
    class Colour {
      static RED = new Colour('red');
      static BLUE = new Colour('blue');
      constructor(name) {
        this.name = name;
      }
      isRed() {
        return this === Colour.RED;
      }
    }
    return {
      items: [Colour.RED, Colour.BLUE],
      fn: (colour) => [colour.isRed(), colour],
      view: ([isRed, colour]) => [isRed, colour === Colour.RED],
    };
  },
  'mixins and computed members': () => {
    const tag = Symbol('tag');
    const Counted = (Base) =>
      class extends Base {
        [tag] = 4;
        *[Symbol.iterator]() {
          yield this[tag];
          yield super.first();
        }
      };
    const Made = Counted(
      class {
        first() {
          return 1;
        }
      },
    );
    return { fn: () => [...new Made()] };
  },
  'methods changed after the definition': () => {
    class Base {
      size() {
        return 1;
      }
    }
    class Box extends Base {
      size() {
        return super.size() + 1;
      }
      gone() {}
    }
    const { size } = Box.prototype;
    Box.prototype.size = function () {
      return size.call(this) * 10;
    };
    delete Box.prototype.gone;
    return { fn: () => [new Box().size(), 'gone' in new Box()] };
  },
  'constructor functions': () => {
    function Animal(name) {
      this.name = name;
    }
    Animal.prototype.speak = function () {
      return `${this.name} speaks`;
    };
    function Dog(name) {
      Animal.call(this, name);
    }
    Dog.prototype = Object.create(Animal.prototype);
    return { items: [new Dog('rex')], fn: (dog) => [dog.speak(), dog instanceof Dog, new Dog('new')] };
  },
  'private fields both ways': () => {
    const fee = new Money(30);
    return {
      items: [new Money(100), new Money(250)],
      fn: (money) => money.plus(fee),
      view: (money) => [money instanceof Money, Money.isMoney(money), String(fee.plus(money))],
    };
  },
  'many instances with private fields': () => ({
    items: Array.from({ length: 500 }, (_, n) => new Money(n)),
    fn: (money) => money.plus(money),
    view: String,
  }),
  'private methods, and one name in base and subclass': () => {
    class Base {
      #value = [];
      #twice(n) {
        return n * 2;
      }
      add(n) {
        this.#value.push(this.#twice(n));
        return this;
      }
      get base() {
        return this.#value;
      }
    }
    class Sub extends Base {
      #value;
      constructor({ label } = {}) {
        super();
        this.#value = label;
      }
      get #loud() {
        return `${this.#value}!`;
      }
      get sub() {
        return this.#loud;
      }
    }
    return {
      items: [new Sub({ label: 'a' }).add(1)],
      fn: (item) => item.add(2),
      view: (item) => [item.base, item.sub, item.constructor === Sub],
    };
  },
  'a constructor with side effects does not run in the caller': () => {
    let made = 0;
    class Ticket {
      #id;
      #label() {
        return `#${this.#id}`;
      }
      constructor(id) {
        made++;
        this.#id = id;
        this.open = true;
      }
      get label() {
        return this.#label();
      }
      renumber(id) {
        this.#id = id;
        return this;
      }
    }
    return {
      items: [1, 2],
      warns: /fn assigns/,
      fn: (n) => new Ticket(n),
      view: (ticket) => [ticket instanceof Ticket, ticket.label, ticket.renumber(9).label, { ...ticket }, made],
      expected: [1, 2].map((n) => [true, `#${n}`, '#9', { open: true }, 0]),
    };
  },
  'an instance comes back whole, whatever its constructor does': () => {
    const log = [];
    let serial = 0;
    class Entry {
      static #made = 0;
      #id = ++serial + Entry.#made++;
      #value;
      constructor(value) {
        log.push(value.toFixed());
        this.#value = value;
      }
      static made() {
        return Entry.#made;
      }
      static has(value) {
        return #id in value;
      }
      plus(other) {
        serial += 100;
        return this.#value + other.#value;
      }
    }
    class Signed extends Entry {
      #value;
      constructor(value, { by }) {
        super(value * 2);
        log.push(by);
        this.#value = by;
      }
      #label() {
        return `by ${this.#value}`;
      }
      static label(entry) {
        return entry.#label();
      }
    }
    class Failed extends Error {
      #status;
      constructor(status) {
        super(`status ${status}`);
        log.push(status);
        this.#status = status;
      }
      static status(error) {
        return error.#status;
      }
    }
    return {
      items: [1],
      warns: /fn assigns/,
      fn: (n) => [new Entry(n), new Signed(n, { by: 'ann' }), new Failed(404)],
      view: ([entry, signed, failed]) => [
        [log, serial, Entry.made()],
        [Entry.has(signed), entry.plus(signed), serial, Signed.label(signed), Reflect.ownKeys(signed)],
        [Failed.status(failed), failed.message, types.isNativeError(failed)],
      ],
      expected: [
        [
          [[], 0, 0],
          [true, 3, 100, 'by ann', []],
          [404, 'status 404', true],
        ],
      ],
    };
  },
  'a field initializer with side effects does not run in the caller': () => {
    const log = [];
    class Line {
      #at = log.push('made');
      get at() {
        return this.#at;
      }
    }
    return {
      items: [1],
      warns: /fn writes to/,
      fn: () => new Line(),
      view: (line) => [line.at, log],
      expected: [[1, []]],
    };
  },
  'thousands of instances whose constructor has side effects': () => {
    const made = [];
    class Row {
      #n;
      constructor(n) {
        made.push(n);
        this.#n = n;
      }
      get n() {
        return this.#n;
      }
    }
    const items = Array.from({ length: 3000 }, (_, n) => n);
    return { items, warns: /fn writes to/, fn: (n) => new Row(n), view: (row) => row.n + made.length, expected: items };
  },
  'a frozen instance with private fields': () => {
    class Id {
      #text;
      constructor(text) {
        this.#text = text;
        this.size = text.length;
        Object.freeze(this);
      }
      toString() {
        return this.#text;
      }
    }
    return {
      items: [new Id('ab')],
      fn: (id) => new Id(`${id}c`),
      view: (id) => [String(id), id.size, Object.isFrozen(id)],
    };
  },
  'private state in a WeakMap': () => {
    const secrets = new WeakMap();
    class Safe {
      constructor(value) {
        secrets.set(this, value);
      }
      open() {
        return secrets.get(this);
      }
    }
    return { items: [new Safe(1), new Safe(2)], fn: (safe) => new Safe(safe.open() + 1), view: (safe) => safe.open() };
  },
  'subclasses of built-ins': () => {
    class Stack extends Array {
      get top() {
        return this.at(-1);
      }
    }
    class Tally extends Map {
      #unit = 'kg';
      label(key) {
        return this.get(key) + this.#unit;
      }
    }
    class Bus extends EventEmitter {
      seen = [];
    }
    const bus = new Bus().on('stop', function (n) {
      this.seen[0] = n;
    });
    return {
      items: [[Stack.of(1, 2), new Tally([['a', 1]])]],
      warns: /fn writes to `[\w$]+\.seen`/,
      fn: ([stack, tally]) => [stack.top, stack, tally.set('b', 2), bus.emit('stop', 4), bus.seen],
      view: ([top, stack, tally, ...rest]) => [top, stack, tally.label('b'), rest],
    };
  },
  'an emitter with a listener for one event': () => {
    const bus = new EventEmitter().once('stop', () => {});
    // The caller's emitter keeps the listener.
    return {
      items: [1],
      fn: () => [bus.emit('stop'), bus.emit('stop')],
      expected: [[true, false]],
      warns: /fn changes `[\w$]+`/,
    };
  },
  'an arrow in a class field': () => {
    class Scale {
      #by = 3;
      unit = 'kg';
      apply = (n) => n * this.#by + this.unit;
      constructor() {
        this.also = () => this.unit;
      }
    }
    const scale = new Scale();
    return { fn: (n) => [scale.apply(n), scale.also(), new Scale()], view: ([a, b, made]) => [a, b, made.apply(2)] };
  },
  'a class field as fn': () => {
    class Scale {
      by = 3;
      apply = (n) => n * this.by;
    }
    return { fn: new Scale().apply };
  },
  'this from thisArg, with private members': () => {
    class Report {
      #unit = 'kg';
      #label(n) {
        return `${n} ${this.#unit}`;
      }
      loop() {
        const helper = (n) => this.#label(n);
        return { fn: (n) => [helper(n), this?.#unit, #unit in this], options: { thisArg: this } };
      }
    }
    return new Report().loop();
  },
  'a bound method with private members': () => {
    const money = new Money(150);
    return { fn: money.toString.bind(money) };
  },
  'the this of a method': () => {
    let calls = 0;
    class Pricing {
      #rate;
      constructor(rate) {
        this.#rate = rate;
      }
      loop() {
        const helper = (n) => n * this.#rate;
        return async ({ n, unit = `${calls++}` }, index = calls++) => [helper(n), await this.#rate, unit, index];
      }
    }
    const [, second] = [new Pricing(2), new Pricing(3), new Pricing(4)];
    return {
      items: [{ n: 2, unit: 'kg' }],
      fn: second.loop(),
      options: { warnings: false },
      view: (row) => [row, calls],
    };
  },
  'the this of a static, a literal, a borrowed method and a proxy': () => {
    class Tool {
      static size = 1;
      static loop() {
        return () => this.size;
      }
    }
    const literal = { size: 2, loop: Tool.loop };
    const doubled = new Proxy(literal, { get: (target, key) => (key === 'size' ? 4 : target[key]) });
    const loops = [Tool.loop(), literal.loop(), Tool.loop.call({ size: 3 }), doubled.loop(), Tool.loop.call('five')];
    return { fn: () => loops.map((loop) => loop()) };
  },
  'only the members of this that are used must cross': () => {
    const server = new Server();
    class Service {
      #socket = new Socket();
      #rate = 2;
      parts = { link: new Socket(), unit: 'kg' };
      #label(n) {
        return n + this.parts.unit;
      }
      price(n) {
        return this.#label(n * this.#rate);
      }
      close() {
        this.#socket.destroy(this.parts.link);
        server.close();
      }
      loop() {
        return { fn: (n) => [this.price(n), this], view: ([price, self]) => [price, self === this] };
      }
    }
    return new Service().loop();
  },
  'refuses a member of this that a method uses': () =>
    new (class {
      db = { socket: new Socket() };
      isOpen() {
        return this.db.socket.writable;
      }
      loop() {
        return { fn: () => this.isOpen(), refuse: ['CAPTURE', '`this.db.socket`', 'perProcess'] };
      }
    })().loop(),
  'a member that was left out fails the call, even if fn catches the error': () =>
    new (class {
      link = new Socket();
      loop() {
        const fn = (name) => {
          try {
            return this[name].writable;
          } catch {
            return 'swallowed';
          }
        };
        return { items: ['link'], fn, refuse: ['CAPTURE', '`this.link`', 'perProcess'] };
      }
    })().loop(),
  'finding this runs nothing of fn': () => {
    const log = [];
    const note = (n) => log.push(n);
    return new (class {
      unit = 'kg';
      loop() {
        return {
          warns: /fn writes to/,
          fn: (n) => (note(n), this.unit),
          view: (unit) => [unit, log],
          expected: Array(3).fill(['kg', []]),
        };
      }
    })().loop();
  },
  'a class carried through a nested call': () => {
    const fee = new Money(5);
    return {
      items: [1],
      fn: async (n) => (await forkoff([new Money(n)], (money) => money.plus(fee)))[0],
      view: String,
    };
  },
  'a class made inside fn': () => ({
    fn: (n) =>
      new (class Inner {
        #n = n;
        get twice() {
          return this.#n * 2;
        }
      })(),
    view: (made) => made.twice,
  }),
  'an own error class with a cause': () => ({
    throws: true,
    fn: failing(() => new OutOfStock('A-1', { cause: new RangeError('below zero') })),
    view: whole,
  }),
  'an AggregateError with a cycle': () => ({
    throws: true,
    fn: failing(() => {
      const error = new AggregateError([new TypeError('a'), 'b'], 'all');
      return Object.assign(error, { again: error, size: 1n });
    }),
    view: (error) => [error.constructor, error.errors.map(String), error.again === error, error.size],
  }),
  "Node's own errors": () => ({
    items: [
      () => Buffer.alloc(-1),
      () => new URL('nope'),
      () => process.getBuiltinModule('assert').equal(1, 2),
      () => AbortSignal.abort().throwIfAborted(),
      () => process.getBuiltinModule('timers/promises').setTimeout(1, 1, { signal: AbortSignal.abort() }),
    ],
    fn: async (act) => {
      try {
        await act();
      } catch (error) {
        return error;
      }
    },
    view: (error) => [
      error instanceof Error,
      error instanceof TypeError,
      error instanceof RangeError,
      error instanceof DOMException,
      error.name,
      error.code,
      error.message,
    ],
  }),
  'thrown values that are no errors': () => ({
    throws: true,
    fn: failing(() => ({ reason: new Map([[1, undefined]]) })),
  }),
  'a thrown undefined': () => ({ throws: true, fn: failing(() => undefined) }),
  'only the part that cannot cross is dropped from an error': () => ({
    items: [2],
    fn: (n) =>
      Object.assign(new OutOfStock('B'), {
        response: { status: 404, data: { tries: [{ n, link: new Socket() }] }, request: new Socket() },
        links: [new Socket()],
      }),
    view: (error) => [error instanceof OutOfStock, error.sku, error.response, 'links' in error],
    expected: [[true, 'B', { status: 404, data: { tries: [{ n: 2 }] } }, false]],
  }),
});
