// Captures values together with what the caller has changed in the packages that they reach.

import { Plan, type PlanOptions, type Variables } from '../../capture/plan';
import { context } from '../../common/context';
import { once } from '../../common/lazy';
import { sourceOf } from '../../common/values';
import type { PackageOptions } from '../plan-packages';
import { PlanPackages } from '../plan-packages';

interface Options extends Omit<PlanOptions, 'openPackages'>, Pick<PackageOptions, 'importAfresh'> {
  setup?: unknown;
  /** The plan of a pool's own `setup`. */
  base?: Plan;
}

/** For each plan, the packages that `setup` reaches: its own, or its pool's. */
const setupPackages = new WeakMap<Plan, () => string[]>();

/** `parts` are labelled for error messages. Throws a `CaptureError` if one of them cannot be copied. */
export function planOf(parts: Variables, { setup, base, importAfresh, ...options }: Options): Plan {
  const { sharesMemory, thisArg, importOwn, roots = [] } = options;
  const usedBySetup = once((): string[] => {
    const alone = setup ? planOf([['setup', [setup]]], { sharesMemory, thisArg, roots: [setup] }) : undefined;
    return [...(alone?.packageRoots ?? []), ...((base && setupPackages.get(base)?.()) ?? [])];
  });
  const openPackages = (): PlanPackages =>
    new PlanPackages({
      importAfresh: importOwn ? undefined : importAfresh,
      exempt: [
        ...roots.filter((root) => typeof root === 'function').map(sourceOf),
        ...(context.recipes?.sources ?? []),
      ],
      usedBySetup,
    });
  const plan = new Plan(parts, { ...options, openPackages });
  setupPackages.set(plan, usedBySetup);
  return plan;
}
