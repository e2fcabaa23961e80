// An external value's address as text, and back.

import {
  type Address,
  type AddressStart,
  type External,
  type Relocate,
  type Step,
  signatureOf,
  stepsTo,
} from '../../codec/externals';
import { builtin, upsert } from '../../common/lazy';
import { Refusal } from '../../common/refusal';
import { messageOf } from '../../common/values';
import { displacedBy } from '../builtins/addresses/displaced';
import { loadOrigin } from './load';
import { installedRoot, manifestOf } from './ownership';
import { Follower } from './steps';

const addresses = new WeakMap<External, string>();

export function addressOf(external: External): string {
  return upsert(addresses, external, () => {
    const { origin, value } = external;
    if (typeof origin === 'string')
      return JSON.stringify([origin, stepsTo(external), ...(external.isGuess ? [signatureOf(value)] : [])]);
    const root = installedRoot(origin.file);
    return JSON.stringify([origin, stepsTo(external), signatureOf(value), root && manifestOf(root).version]);
  });
}

export function labelOf(origin: AddressStart, steps: Step[]): string {
  const file = typeof origin === 'string' ? origin : origin.file;
  const root = installedRoot(file);
  const name = root ? (manifestOf(root).name ?? builtin('path').basename(root)) : file;
  const last = steps.map((step) => (typeof step === 'string' ? step : 'name' in step ? step.name : '…')).join('.');
  return last && last !== 'default' ? `\`${last}\` of ${name}` : name;
}

export function follower(relocate: Relocate): Follower {
  const loaded = new Map<string, unknown>();
  return new Follower((origin) =>
    typeof origin === 'string'
      ? loadOrigin(origin)
      : upsert(loaded, origin.via ?? origin.file, () => loadOrigin({ ...origin, file: relocate(origin.file) })),
  );
}

/** Resolves addresses while nothing changes what they lead through. */
export function resolver(relocate: Relocate): (text: string) => unknown {
  let version: string | undefined;
  const steps = follower((file) => relocate(file, version));
  return (text) => {
    const address = JSON.parse(text) as Address;
    version = address[3] ?? undefined;
    return resolveAddress(address, steps);
  };
}

function resolveAddress(address: Address, way: Follower): unknown {
  const [origin, steps, signature] = address;
  let value: unknown;
  try {
    value = way.resolve(address);
  } catch (error) {
    if (error instanceof Refusal) throw error;
    throw new Refusal(
      `${labelOf(origin, steps)}, whose module failed to load (${messageOf(error)})`,
      'Import it inside fn.',
      error,
    );
  }
  if (signature ? signatureOf(value) === signature : value !== undefined) return value;
  if (typeof origin === 'string' && signature && typeof value === 'function') {
    const displaced = displacedBy(value, String(steps.at(-1)), signature);
    if (displaced) return displaced;
    throw new Refusal(
      `${labelOf(origin, steps)}, which was replaced in the worker before the call`,
      'If a module that --require or --import loads does that, start the workers without it: { execArgv: [] }.',
    );
  }
  throw new Refusal(
    `${labelOf(origin, steps)}, added or replaced after its module was loaded`,
    'A package that `setup` uses stays as imported: make the same change there. Or make the value with perProcess(() => …).',
  );
}
