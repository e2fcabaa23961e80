// An external value's address as text, and back.
import { builtin, upsert } from '../../common/lazy';
import { messageOf } from '../../common/values';
import { Refusal } from '../refusal';
import { type External, follow, type ModuleFile, type Origin, type Step, signatureOf, stepsTo } from './externals';
import { loadFile, loadOrigin } from './load';
import { installedRoot, manifestOf } from './ownership';
import { siblingsOf } from './packages';

type Address = [origin: Origin, steps: Step[], signature?: string, version?: string];

/** Maps a path of the sending side to this side's. `version` is that of the package that holds it. */
export type Relocate = (file: string, version?: string) => string;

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

/** The files to load before following an address, as text; empty if there are none. */
export function preloadsOf({ origin }: External): string {
  const siblings = typeof origin === 'string' ? [] : siblingsOf(origin.file);
  return siblings.length > 1 ? JSON.stringify(siblings) : '';
}

export function preload(text: string, relocate: Relocate): void {
  for (const { file, esm } of JSON.parse(text) as ModuleFile[]) {
    try {
      loadFile({ file: relocate(file), esm });
    } catch {
      // If the file is really needed, following the address reports it.
    }
  }
}

export function labelOf(origin: Origin, steps: Step[]): string {
  const file = typeof origin === 'string' ? origin : origin.file;
  const root = installedRoot(file);
  const name = root ? (manifestOf(root).name ?? builtin('path').basename(root)) : file;
  const last = steps.map((step) => (typeof step === 'string' ? step : 'name' in step ? step.name : '…')).join('.');
  return last && last !== 'default' ? `\`${last}\` of ${name}` : name;
}

export function resolveAddress(text: string, relocate: Relocate): unknown {
  const [sent, steps, signature, version] = JSON.parse(text) as Address;
  const origin = typeof sent === 'string' ? sent : { ...sent, file: relocate(sent.file, version ?? undefined) };
  let value: unknown;
  try {
    value = steps.reduce(follow, loadOrigin(origin));
  } catch (error) {
    const why = error instanceof Refusal ? error.what : messageOf(error);
    throw new Refusal(`${labelOf(origin, steps)}, whose module failed to load (${why})`, 'Import it inside fn.', error);
  }
  if (signature ? signatureOf(value) === signature : value !== undefined) return value;
  throw new Refusal(
    `${labelOf(origin, steps)}, added or replaced after its module was loaded`,
    'Each process imports packages afresh: make the same change there, inside fn or in { setup }.',
  );
}
