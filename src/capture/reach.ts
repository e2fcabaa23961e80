import type { Encoding } from '../codec/encoding';
import { packageRoot } from './modules/ownership';

/** Notes that the plan holds something of the package that `file` is in. */
export function reach(encoder: Encoding, file: string): void {
  const root = encoder.options.role === 'plan' && packageRoot(file);
  if (!root || encoder.pass.reached.has(root)) return;
  encoder.options.packages?.reach(root, encoder.valuePath);
  encoder.pass.reached.add(root);
}
