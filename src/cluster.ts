export { type ClusterOptions, cluster } from './cluster/backend';
export type { ClusterBackend } from './options/types';
