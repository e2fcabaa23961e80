// Task names.
import { optionError } from '../common/errors';
import { show } from '../common/text';

const LITTER =
  /^(\.DS_Store|\._.*|Thumbs\.db|ehthumbs\.db|desktop\.ini|\.directory|\.(git)?keep|\.gitignore|\..*\.sw[a-p]|\.#.*|\.~lock\..*|\.nfs[0-9a-f]+)$/is;
/** What editors write beside a file. Unlike litter, such a name is a task's if `jobs.add` gave it. */
const EDITORS =
  /^(.+~|#.+#|.+\.(sw[n-px]|kate-swp|crswap)|.+___jb_(tmp|old|bak)___|\.goutputstream-\w+|~\$.+|\.subl\w+\.tmp|\..+\.un~)$/is;
/** These are an editor's only beside the file that they are a copy of. */
const COPY = /^(.+?)(\.(bak|orig|old|save|tmp)(\.\d+)?|\.~\d+~|~|\.sw[n-px])$|^#(.+)#$/is;
export const MOST_NAME_BYTES = 255;

/** Files that systems and editors leave in folders. */
export function isLitter(name: string): boolean {
  return LITTER.test(name);
}

export function isEditorsOwn(name: string): boolean {
  return EDITORS.test(name);
}

/** The name of the file that this one would be a backup of. */
export function originalOf(name: string): string | undefined {
  const found = COPY.exec(name);
  return found?.[1] ?? found?.[5];
}

function problemWith(name: string): string | undefined {
  if (/^\.{0,2}$|[/\\\0]/.test(name)) return 'it must be one file name, with no slash';
  if (process.platform === 'win32' && /[<>:"|?*]|[^ -\uffff]/.test(name))
    return 'Windows allows no control character and none of < > : " | ? * in a file name';
  if (Buffer.byteLength(name) > MOST_NAME_BYTES) return `it is longer than ${MOST_NAME_BYTES} bytes`;
  return isLitter(name) ? 'files of that name are passed over' : undefined;
}

export function checkName(given: unknown): string {
  if (typeof given !== 'string' && typeof given !== 'number' && typeof given !== 'bigint') {
    throw optionError(`A task's name must be a string or a number, not ${show(given)}. Pass other values as its data.`);
  }
  const name = String(given);
  const problem = problemWith(name);
  if (problem)
    throw optionError(`${show(name)} cannot be a task's name: ${problem}. Pass it as the task's data instead.`);
  return name;
}

/** Sorts so that 2 comes before 10, the same in every locale. */
export function inNaturalOrder(names: string[]): string[] {
  // A number sorts by its length first, which one character in front of it stands for.
  const keyOf = (name: string): string =>
    `${name.toLowerCase().replace(/0*(\d+)/g, (_, digits) => `0${String.fromCharCode(digits.length)}${digits}`)}\0${name}`;
  return names
    .map(keyOf)
    .sort()
    .map((key) => key.slice(key.indexOf('\0') + 1));
}
