// Watches an import for what could make the next one differ: random numbers, the process id and the arguments.

import { builtin } from '../../common/lazy';
import type { AnyFunction, Bag } from '../../common/values';
import type { Description, Token } from '../description';

export class RandomnessProbe {
  /** For each watcher, what it stands for. A package may keep one in a variable. */
  readonly originals = new Map<unknown, unknown>();
  readsArguments = false;
  private hasDrawn = false;
  private hasReadPid = false;
  private readonly undo: (() => void)[] = [];

  constructor() {
    const crypto = builtin('crypto');
    const apply = (draw: AnyFunction, self: unknown, args: unknown[]): unknown => {
      this.hasDrawn = true;
      return Reflect.apply(draw, self, args);
    };
    const sources: [object, string[]][] = [
      [Math, ['random']],
      [crypto, ['randomBytes', 'randomFillSync', 'randomInt', 'randomUUID']],
      [Object.getPrototypeOf(crypto.webcrypto), ['getRandomValues', 'randomUUID']],
    ];
    for (const [holder, keys] of sources) for (const key of keys) this.watch(holder as Bag, key, { apply });
    const get = (argv: object, key: PropertyKey): unknown => {
      this.readsArguments = true;
      return Reflect.get(argv, key);
    };
    this.watch(process as unknown as Bag, 'argv', { get });
    this.watchPid();
  }

  private watch(holder: Bag, key: string, handler: ProxyHandler<AnyFunction>): void {
    const original = holder[key];
    const watcher = new Proxy(original as AnyFunction, handler);
    this.originals.set(watcher, original);
    Reflect.set(holder, key, watcher);
    this.undo.push(() => holder[key] === watcher && Reflect.set(holder, key, original));
  }

  private watchPid(): void {
    const property = Object.getOwnPropertyDescriptor(process, 'pid') as PropertyDescriptor;
    const get = (): number => {
      this.hasReadPid = true;
      return property.value;
    };
    if (Reflect.defineProperty(process, 'pid', { get }))
      this.undo.push(() => Reflect.defineProperty(process, 'pid', property));
  }

  stop(): void {
    for (const undo of this.undo) undo();
  }

  /** Whether a second import could differ. Many packages read the process id and do not keep it. */
  showsIn({ nodes, scopes }: Description): boolean {
    if (this.hasDrawn || !this.hasReadPid) return this.hasDrawn;
    const spellings = [10, 16, 36].map((base) => process.pid.toString(base));
    const hasPid = (token: Token): boolean => typeof token === 'string' && spellings.some((pid) => token.includes(pid));
    return [...nodes, ...scopes].some(
      (each) => each.tokens?.some(hasPid) || ('list' in each && each.list?.some(hasPid)),
    );
  }
}
