// Some packages keep their registry on the global object, so that all their copies share it.

import { LANGUAGE_GLOBALS, NODE_GLOBALS } from '../capture/builtins/global-names';
import { textOf } from '../capture/modules/loaded';
import { installedRoot } from '../capture/modules/ownership';
import { keyStep } from '../capture/modules/steps';
import type { ModuleFile } from '../codec/externals';
import { cached } from '../common/lazy';
import { ownValue } from '../common/values';
import type { ImportRequest } from './description';
import type { Change } from './differences';
import { EXCLUDED, slotKey } from './outline';
import type { Pairing } from './pairing';

/** What a fresh import puts on the global object and on built-ins, as far as this process has the like. */
export function installedAtImport({ description, byId }: Pairing): Set<unknown> {
  return new Set(
    description.roots.flatMap(([[origin], id]) => ((origin as ModuleFile).via && byId[id] ? [byId[id].value] : [])),
  );
}

function literally(name: string): string {
  return name.replace(/[^\w]/g, '\\$&');
}

/** After a quote: the string is not what is being imported. */
const NO_IMPORT = '(?<!(?:require\\(|import\\(|from ?).)';

/** How code that sets the global is spelt. A registered symbol often ends in a version that is worked out. */
function settingOf(key: string | symbol): RegExp | undefined {
  // With `node -e` these are globals, but in a package's file they are its own variables.
  if (key === 'module' || key === 'exports') return undefined;
  if (typeof key === 'string')
    return new RegExp(`\\.${literally(key)}\\s*[?|]{0,2}=[^=]|['"\`]${NO_IMPORT}${literally(key)}['"\`]`);
  const name = Symbol.keyFor(key)?.replace(/\d+$/, '');
  return name ? new RegExp(`['"\`]${literally(name)}`) : undefined;
}

const setters = new Map<string, boolean>();

/** The globals that the compared files set, and that a fresh import lacks or has otherwise. */
export function changedGlobals(installed: Set<unknown>, { load, compared, excluded }: ImportRequest): Change[] {
  // The description has no globals then, since a package that is left as imported may have added them.
  if (excluded.length > 0) return [];
  const modules = load.filter(({ file }) => compared.includes(installedRoot(file) as string));
  return Reflect.ownKeys(globalThis).flatMap((key): Change[] => {
    if (LANGUAGE_GLOBALS.has(key as string) || NODE_GLOBALS.has(key as string)) return [];
    const value = ownValue(globalThis, key);
    const setting = typeof value === 'object' && !installed.has(value) ? settingOf(key) : undefined;
    const setter =
      setting &&
      modules.find(({ file }) => cached(setters, `${String(key)} ${file}`, () => setting.test(textOf(file))));
    if (!setter) return [];
    const holder = { id: -1, value: globalThis, outline: EXCLUDED, origin: { ...setter, via: 'global' }, depth: 0 };
    return [{ kind: 'property', key: keyStep(key), id: `global ${slotKey(key)}`, holder, value, was: [] }];
  });
}
