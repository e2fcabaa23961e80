// What the user's own files do with the packages that they import. Code that only reads a package cannot have
// changed it, and most packages are never touched outside `fn`: those need no comparing.
import { builtin, cached, once, upsert } from '../../common/lazy';
import { type Bag, isObject, wordsIn } from '../../common/values';
import { parseScript } from '../../syntax/parse';
import { listScripts, scriptSource } from '../inspect/scripts';
import { isExportGetter } from '../modules/externals';
import { loadedCommonJs, loadFile } from '../modules/load';
import { loadedPackages, type PackageGraph } from '../modules/loaded';
import { isOfRunner, packageName, packageNamedBy, packageRoot } from '../modules/ownership';
import { type GlobalUse, setsGlobal } from '../source/global-uses';
import { type ImportUse, ImportUses, type Question } from '../source/import-uses';

/** A larger file is most likely a bundle, and is not worth parsing. */
const MOST_PARSED = 300_000;

class OwnFile {
  /** The names of the packages that its strings may stand for. */
  readonly names: Set<string>;
  readonly words = once(() => new Set(wordsIn(this.source)));
  readonly uses = once(() => {
    const program =
      this.source.length > MOST_PARSED
        ? undefined
        : (parseScript(this.source, true) ?? parseScript(this.source, false));
    return program && new ImportUses(program);
  });

  constructor(
    readonly file: string,
    readonly source: string,
  ) {
    const specifiers = [...source.matchAll(/(?:\bfrom|\bimport|\()\s*['"`]([^'"`\s]+)['"`]/g)];
    this.names = new Set(specifiers.flatMap(([, specifier]) => packageNamedBy(specifier) ?? []));
  }
}

const files = new Map<string, OwnFile>();

function isOwn(file: string | undefined): file is string {
  return file !== undefined && !packageRoot(file) && builtin('path').dirname(file) !== __dirname;
}

function ownFiles(): OwnFile[] {
  const scripts = listScripts().filter(({ file }) => isOwn(file));
  const listed = new Set(scripts.map(({ file }) => file));
  // V8 forgets a script that has left no function behind, as one that only sets a package up may.
  const forgotten = loadedCommonJs().filter((file) => isOwn(file) && !listed.has(file) && !/\.(json|node)$/.test(file));
  const fromDisk = (file: string): string =>
    builtin('fs').existsSync(file) ? builtin('fs').readFileSync(file, 'utf8') : '';
  return [
    ...scripts.map(({ id, file }) => cached(files, id, () => new OwnFile(file as string, scriptSource(id)))),
    ...forgotten.map((file) => cached(files, file, () => new OwnFile(file, fromDisk(file)))),
  ];
}

function isPrimitiveIn(root: string, path: string[]): boolean {
  const member = (holder: unknown, key: string): unknown => {
    if (!isObject(holder) || builtin('util').types.isProxy(holder)) return undefined;
    const { value, get } = Object.getOwnPropertyDescriptor(holder, key) ?? {};
    return isExportGetter(get) ? (holder as Bag)[key] : value;
  };
  const found = (loadedPackages().get(root) ?? []).slice(0, 3).flatMap((module) => {
    try {
      const exports = loadFile(module);
      return [path, ['default', ...path], path.slice(Number(path[0] === 'default'))].map((each) =>
        each.reduce(member, exports),
      );
    } catch {
      return [];
    }
  });
  return found.some((value) => value !== undefined) && !found.some(isObject);
}

export class OwnCode {
  /** By the folder of each package, the files that import it. */
  readonly importers = new Map<string, OwnFile[]>();
  private readonly files = ownFiles();
  private readonly uses = new Map<string, ImportUse>();

  /** `exempt` are the sources of the functions that workers run for themselves. */
  constructor(
    graph: PackageGraph,
    private readonly exempt: string[],
  ) {
    for (const own of this.files)
      for (const name of own.names)
        for (const root of graph.named(name, own.file)) upsert(this.importers, root, () => []).push(own);
  }

  useOf(root: string): ImportUse {
    return upsert(this.uses, root, () => {
      const uses = (this.importers.get(root) ?? []).flatMap((own) => this.usesIn(own, root));
      return uses.includes('touched') ? 'touched' : uses.includes('bare') ? 'bare' : 'read';
    });
  }

  useOfGlobal(key: string): GlobalUse {
    const files = this.files.filter(
      ({ file, source, words }) => !isOfRunner(file) && source.includes(key) && words().has(key),
    );
    return files.some(({ source }) => setsGlobal(source, key)) ? 'set' : files.length > 0 ? 'named' : undefined;
  }

  /** The words of the files that import any of `roots`. */
  wordsNear(roots: Iterable<string>): string[] {
    const near = new Set([...roots].flatMap((root) => this.importers.get(root) ?? []));
    return [...new Set([...near].flatMap((own) => [...own.words()]))];
  }

  private usesIn({ source, uses }: OwnFile, root: string): ImportUse[] {
    const found = uses();
    if (!found) return ['touched'];
    const ranges = this.exempt.flatMap((text) => {
      const start = source.indexOf(text);
      return start >= 0 && start === source.lastIndexOf(text) ? { start, end: start + text.length } : [];
    });
    const question: Question = {
      isExempt: (offset) => ranges.some(({ start, end }) => start <= offset && offset < end),
      isPrimitive: (_, path) => isPrimitiveIn(root, path),
    };
    return found.specifiers
      .filter((specifier) => packageNamedBy(specifier) === packageName(root))
      .map((specifier) => found.useOf(specifier, question));
  }
}
