// Recognises a captured value that lets only so many things run at once, by what its code does.

import type { FunctionRecord } from '../../capture/closure/record';
import { isBuiltin } from '../../codec/externals';
import { linksOf } from '../../codec/value-path';
import { isObject, isProxy, sourceOf } from '../../common/values';
import { chainFrom, constructorOf } from '../../objects/prototypes';

const LONGEST = 50_000;
const COUNT = '#?[\\w$]+';

/** It counts what is running up and down, compares that count, and keeps the rest in a line behind promises. */
function limits(source: string): boolean {
  if (source.length > LONGEST || !/\bPromise\b/.test(source) || !/\.(shift|dequeue)\(/.test(source)) return false;
  const countedBy = (sign: string): string[] =>
    [
      ...source.matchAll(
        new RegExp(`(${COUNT})\\s*(?:\\${sign}\\${sign}|\\${sign}=)|\\${sign}\\${sign}(?:this\\.)?(${COUNT})`, 'g'),
      ),
    ].map(([, after, before]) => after ?? before);
  const [up, down] = [countedBy('+'), new Set(countedBy('-'))];
  const compared = new Set(
    [...source.matchAll(new RegExp(`(${COUNT})\\s*(?:[<>]=?|===?)\\s*(?:this\\.)?(${COUNT})`, 'g'))].flatMap(
      ([, left, right]) => [left, right],
    ),
  );
  return up.some((name) => down.has(name) && compared.has(name));
}

function sourcesBehind(value: object, all: Map<unknown, FunctionRecord>): string[] {
  if (isProxy(value)) return [];
  const classes = chainFrom(Object.getPrototypeOf(value)).flatMap((each) =>
    isBuiltin(each) ? [] : (constructorOf(each) ?? []),
  );
  const closures = [...all.values()].filter(({ valuePath }) => linksOf(valuePath).some((link) => link.value === value));
  return [...classes.map(sourceOf), ...closures.map(({ facts }) => facts.source)];
}

/** `gates` are the variables that the function hands work to, or waits for. Gives the first that is a limiter. */
export function limiterAmong(
  gates: string[],
  record: FunctionRecord,
  all: Map<unknown, FunctionRecord>,
): string | undefined {
  const found = record.variables.find(
    ({ name, value }) => gates.includes(name) && isObject(value) && limits(sourcesBehind(value, all).join('\n')),
  );
  return found && record.stepTo(found.name, undefined).variable;
}
