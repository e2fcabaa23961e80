// A job script. Stop it at any moment and run it again: npx forkoff samples/reports.mjs -w 4
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readTask } from 'forkoff/jobs';

export async function setup(jobs) {
  if (!(await jobs.retry())) {
    await jobs.init();
    for (let day = 1; day <= 20; day++) await jobs.add(`day-${day}`, { region: 'eu' });
  }
  return { currency: 'EUR' };
}

export async function perform(task, { currency }) {
  await sleep(200);
  console.log(`${basename(task)}: report for ${readTask(task).region}, in ${currency}`);
}
