export { type ClusterOptions, cluster } from './cluster/backend';
