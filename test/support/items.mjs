// Helpers that run inside fn.
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout } from 'node:timers/promises';

export const range = (length) => Array.from({ length }, (_, n) => n);
export const sleep = (ms) => setTimeout(ms);
export const never = () => setTimeout(2 ** 30);

export function spin() {
  for (;;);
}

export function mark(dir, name) {
  fs.writeFileSync(path.join(dir, String(name)), '');
}

export async function seen(dir, name) {
  while (!fs.existsSync(path.join(dir, String(name)))) await setTimeout(2);
}

/** Resolves once `count` items have come to it, which shows that they run at the same time. */
export async function barrier(dir, name, count) {
  mark(dir, name);
  while (fs.readdirSync(dir).length < count) await setTimeout(2);
}

export function log(dir, line) {
  fs.appendFileSync(path.join(dir, 'log'), `${line}\n`);
}

export function logged(dir) {
  return fs.existsSync(path.join(dir, 'log')) ? fs.readFileSync(path.join(dir, 'log'), 'utf8').trim().split('\n') : [];
}

/** How often this has been called with `name`, by any process. */
export function tries(dir, name) {
  const file = path.join(dir, `tries-${name}`);
  fs.appendFileSync(file, '.');
  return fs.statSync(file).size;
}

/** Seeded numbers from 0 to 1. */
export function random(seed) {
  let state = seed;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

export async function collect(iterable) {
  const all = [];
  for await (const value of iterable) all.push(value);
  return all;
}

export const failure = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`It gave ${JSON.stringify(value)}`)),
    (error) => error,
  );
