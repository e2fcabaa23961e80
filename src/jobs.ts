export { runJobs } from './cli/run-jobs';
export type { JobSummary } from './cli/run-script';
export { readTask } from './jobs/read-task';
export type { JobScript, Jobs, JobWorker } from './jobs/script';
