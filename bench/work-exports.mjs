export { block, bytes, double, fib, rows } from './work.cjs';
