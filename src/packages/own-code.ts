// What the user's own files do with the packages that they import. Code that only reads a package cannot have
// changed it, and most packages are never touched outside `fn`: those need no comparing. Where that cannot be proved,
// a package counts as touched.

import { listScripts, scriptSource, textOnDisk } from '../capture/inspect/scripts';
import { loadedCommonJs, loadFile } from '../capture/modules/load';
import { loadedModule } from '../capture/modules/loaded';
import { installedRoot, isOfRunner, packageName, packageRoot } from '../capture/modules/ownership';
import { resolveSpecifier } from '../capture/modules/resolve';
import { isExportGetter } from '../codec/externals';
import { builtin, cached, once, upsert } from '../common/lazy';
import { type Bag, isObject, isProxy, wordsIn } from '../common/values';
import { Imports, type ImportUse, type Load } from '../syntax/imports';
import { parseScript } from '../syntax/parse';

/** Comparing takes less time than parsing more than this. */
const MOST_PARSED = 200_000;
/** What a package holds may depend on these, and a worker imports it after they have changed. */
const MAY_CHANGE_SURROUNDINGS = /\bchdir\b|\bdelete\s+process\.env\b|\bprocess\.env\b[\w.'"[\]]*\s*[?|]*=[^=]/;

class OwnFile {
  readonly source: () => string;
  readonly words = once(() => new Set(wordsIn(this.source())));
  readonly imports = once(() => {
    const program = parseScript(this.source(), true) ?? parseScript(this.source(), false);
    return program && new Imports(program);
  });

  constructor(
    readonly file: string,
    readonly length: number,
    read: () => string,
  ) {
    this.source = once(read);
  }
}

const known = new Map<string, OwnFile>();

function isOwn(file: string | undefined): file is string {
  return file !== undefined && !packageRoot(file) && !isOfRunner(file) && builtin('path').dirname(file) !== __dirname;
}

function ownFiles(): OwnFile[] {
  const scripts = listScripts().filter(({ file }) => isOwn(file));
  const listed = new Set(scripts.map(({ file }) => file));
  // V8 forgets a script that has left no function behind, as one that only sets a package up may.
  const forgotten = loadedCommonJs().filter((file) => !listed.has(file) && isOwn(file) && !/\.(json|node)$/.test(file));
  const fromDisk = (file: string): OwnFile => {
    const text = textOnDisk(file);
    return new OwnFile(file, text.length, () => text);
  };
  return [
    ...scripts.map(({ id, file, length = 0 }) =>
      cached(known, id, () => new OwnFile(file as string, length, () => scriptSource(id))),
    ),
    ...forgotten.map((file) => cached(known, file, () => fromDisk(file))),
  ];
}

function isPrimitiveIn(file: string, members: string[]): boolean {
  const member = (holder: unknown, key: string): unknown => {
    if (!isObject(holder) || isProxy(holder)) return undefined;
    const { value, get } = Object.getOwnPropertyDescriptor(holder, key) ?? {};
    return isExportGetter(get) ? (holder as Bag)[key] : value;
  };
  try {
    const module = loadedModule(file);
    const exports = module && loadFile(module);
    // A default import stands for the module, or for its `default`.
    const paths = [members, ['default', ...members], members.slice(Number(members[0] === 'default'))];
    const found = paths.map((path) => path.reduce(member, exports));
    return found.some((value) => value !== undefined) && !found.some(isObject);
  } catch {
    return false;
  }
}

function worst(a: ImportUse | undefined, b: ImportUse): ImportUse {
  return a === 'touched' || b === 'touched' ? 'touched' : a === 'bare' ? a : b;
}

export class OwnCode {
  /** By its folder, what is done with each package that the files import. */
  readonly uses = new Map<string, ImportUse>();
  /** Whether the files may have changed any package, in a way that cannot be followed. */
  isUnclear = false;
  private readonly files = ownFiles();
  private readonly importers = new Map<string, Set<OwnFile>>();

  /** `exempt` are the sources of the functions that workers run for themselves. */
  constructor(private readonly exempt: Set<string>) {
    this.isUnclear = this.files.reduce((sum, { length }) => sum + length, 0) > MOST_PARSED;
    if (this.isUnclear) return;
    for (const own of this.files) {
      const imports = own.imports();
      this.isUnclear ||= !imports || MAY_CHANGE_SURROUNDINGS.test(own.source());
      for (const load of imports?.loads ?? []) this.add(own, imports as Imports, load);
    }
  }

  private add(own: OwnFile, imports: Imports, load: Load): void {
    const file = load.specifier && resolveSpecifier(load.kind, load.specifier, own.file);
    const root = file && packageRoot(file);
    if (file && !root) return;
    const use = imports.useOf(load, {
      isForWorkers: ({ start, end }) => this.exempt.has(own.source().slice(start, end)),
      isPrimitive: (members) => Boolean(file) && isPrimitiveIn(file as string, members),
    });
    if (!root) this.isUnclear ||= use !== 'read';
    else {
      this.uses.set(root, worst(this.uses.get(root), use));
      upsert(this.importers, root, () => new Set()).add(own);
    }
  }

  /** A file that has the package's name and no import of it may get it in another way, as a test runner's files do. */
  mayTouch(root: string): boolean {
    if (this.isUnclear || this.uses.get(root) === 'touched') return true;
    const names = [...`'"\`/`].map((before) => before + packageName(root));
    const isOther = (own: OwnFile): boolean => !this.importers.get(root)?.has(own) && installedRoot(own.file) !== root;
    return this.files.some((own) => isOther(own) && names.some((name) => own.source().includes(name)));
  }

  /** The sources that have the word. */
  sourcesWith(word: string): string[] {
    return this.files.flatMap((own) => (own.source().includes(word) && own.words().has(word) ? own.source() : []));
  }
}
