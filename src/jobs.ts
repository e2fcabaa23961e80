export { runJobs } from './cli/run-jobs';
export { readTask } from './jobs/read-task';
export type { JobSummary } from './jobs/run';
export type { JobScript, Jobs, JobWorker } from './jobs/script';
