// Workers that keep the real ones' protocol, and act each item out from its script.
// An item is { fates, ms, key }: on its nth run it does fates[n], and after the last it succeeds.
// With `awaits`, it first waits for that promise of the caller's.
import { CAREFUL, FINAL } from '../../../src/wire/frame';
import { now, timers } from './clock.mjs';

class FakeWorker {
  hasWorked = false;
  isAlive = true;
  isBlocked = false;
  /** By batch, the item that is running. */
  running = new Map();
  #jobs = new Map();
  #ended = new Set();
  #teardowns = [];
  #heardAt = 0;
  #toldAt = 0;

  constructor(world, pid) {
    Object.assign(this, { world, pid });
    this.#heardAt = now() + world.between(1, 40);
  }

  /** Messages take time, and keep their order. */
  #hear(act) {
    this.#heardAt = Math.max(this.#heardAt, now() + this.world.between(0, 2));
    this.#later(this.#heardAt - now(), act);
  }

  #tell(name, ...args) {
    this.#toldAt = Math.max(this.#toldAt, now() + this.world.between(0, 2));
    timers.setTimeout(() => this.listener[name](...args), this.#toldAt - now());
  }

  /** As on a cluster, a reply may come twice, and a second run of the batch reports from its start, in other portions. */
  #reply(batch, name, told) {
    const { chance, between, repeats } = this.world;
    this.#tell(name, batch.id, told);
    if (!repeats || this.isCaller || told.flags & FINAL) return;
    if (chance(0.2)) this.#tell(name, batch.id, told);
    const values = batch.items.slice(0, between(1, batch.items.length));
    if (batch.reported === 0 || !chance(0.2)) return;
    this.#tell('report', batch.id, { index: batch.start, count: values.length, values, ms: 1, flags: 0 });
    this.#tell('returned', batch.id, batch.start);
    this.world.met.add('ran twice');
  }

  #later(ms, act) {
    timers.setTimeout(() => this.isAlive && !this.isBlocked && act(), ms);
  }

  attach(_, listener) {
    this.listener = listener;
  }

  hold() {}

  load(job) {
    if (this.#jobs.has(job)) return;
    this.#jobs.set(job, {});
    this.#hear(() => {
      this.hasWorked = true;
      if (job.program.settings.timeout !== undefined) this.#tell('loading', job);
      this.#tell('ready', job);
    });
  }

  run(given) {
    const count = this.isCaller ? -1 : given.items.findIndex(({ isUnsendable }) => isUnsendable);
    if (count === 0) throw new Error('It cannot be sent.');
    const order = count > 0 ? { ...given, items: given.items.slice(0, count) } : given;
    this.load(order.job);
    this.#hear(() => {
      this.#tell('taken', order.id);
      if (order.job.program.settings.timeout !== undefined) this.#tell('started', order.id);
      this.#step({ ...order, at: 0, reported: 0, values: [], until: now() + order.budgetMs });
    });
    return order.items.length;
  }

  #flush(batch, flags) {
    const values = batch.values.splice(0);
    if (values.length > 0 || flags) this.#report(batch, { count: values.length, values, flags });
  }

  #report(batch, report) {
    const index = batch.start + batch.reported;
    batch.reported += report.count;
    this.#reply(batch, 'report', { index, ms: 1, flags: 0, ...report });
  }

  #step(batch) {
    const isOver = batch.at === batch.items.length || (batch.at > 0 && now() > batch.until) || batch.hasFailed;
    if (isOver || this.#jobs.get(batch.job)?.isHalted || this.#ended.has(batch.id)) return this.#flush(batch, FINAL);
    if (batch.flags & CAREFUL) this.#flush(batch, 0);
    const item = batch.items[batch.at++];
    const fate = this.isCaller ? item.fates[item.runs++] && 'throws' : item.fates[item.runs++];
    this.running.set(batch.id, item);
    this.world.began(item, this);
    if (fate === 'spins') this.isBlocked = true;
    const work = () => this.#later(item.ms, () => this.running.has(batch.id) && this.#end(batch, item, fate));
    if (item.awaits) {
      this.#tell('waiting', batch.id);
      item.awaits.then(work);
    } else if (fate !== 'hangs') work();
    if (batch.at < batch.items.length) this.#later(batch.budgetMs, () => this.#handBack(batch, item));
  }

  #handBack(batch, item) {
    if (this.running.get(batch.id) !== item) return;
    batch.items = batch.items.slice(0, batch.at);
    this.#flush(batch, 0);
    this.#reply(batch, 'returned', batch.start + batch.reported);
  }

  #end(batch, item, fate) {
    if (fate === 'dies') return this.die({ signal: 'SIGSEGV' });
    this.running.delete(batch.id);
    if (fate === 'throws') {
      this.#flush(batch, 0);
      this.#report(batch, { count: 1, failure: { error: item } });
      batch.hasFailed = !batch.job.program.settings.continues;
    } else batch.values.push(item);
    this.#step(batch);
    // It leaves a timer behind, which blocks the worker if that is idle then.
    if (fate === 'litters') this.#later(20, () => (this.isBlocked = this.running.size === 0));
  }

  halt(job) {
    this.#hear(() => Object.assign(this.#jobs.get(job) ?? {}, { isHalted: true }));
  }

  drop(job) {
    const { teardownMs } = job.program.settings;
    if (!this.#jobs.delete(job) || teardownMs === undefined) return undefined;
    return new Promise((resolve) => {
      this.#teardowns.push(resolve);
      if (Number.isFinite(teardownMs)) this.#hear(() => this.#later(teardownMs, resolve));
    });
  }

  ping(batch) {
    this.#hear(() => {
      this.#ended.add(batch);
      this.running.delete(batch);
      this.#tell('pong');
    });
  }

  end() {
    this.#hear(() => this.die({ exitCode: 0 }));
    timers.setTimeout(() => this.kill(), 3000);
  }

  kill() {
    this.die({ signal: 'SIGKILL' });
  }

  die(how) {
    if (!this.isAlive) return;
    this.isAlive = false;
    this.running.clear();
    this.#tell('ended', { exitCode: null, signal: null, ...how });
    timers.setTimeout(() => this.#teardowns.map((resolve) => resolve()), this.#toldAt - now());
  }
}

/** `world` has `between(least, most)`, `began(item, worker)`, and the list `workers`. */
export function fakeBackend(world) {
  return {
    name: 'fake',
    start() {
      world.workers.push(new FakeWorker(world, world.workers.length + 1));
      return world.workers.at(-1);
    },
  };
}
