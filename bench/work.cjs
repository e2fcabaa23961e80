// The functions that the peers run. forkoff is handed the same ones, as ordinary closures.
const fib = (n) => (n < 2 ? n : fib(n - 1) + fib(n - 2));

function block(ms) {
  for (const until = performance.now() + ms; performance.now() < until; );
  return ms;
}

exports.double = (n) => n * 2;
exports.doubleAll = (list) => list.map((n) => n * 2);
exports.fib = (n) => fib(n);
exports.rows = (n) =>
  Array.from({ length: 200 }, (_, at) => ({ id: n * 200 + at, name: `row ${at}`, score: at / 7, open: at % 2 === 0 }));
exports.bytes = (size) => Buffer.alloc(size, 1);
exports.block = (ms) => (ms === 0 ? 0 : block(ms));
