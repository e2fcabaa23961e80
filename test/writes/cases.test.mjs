import path from 'node:path';
import { root } from '../support/project.mjs';
import { describeTable } from '../support/tables.mjs';

for (const table of ['local', 'merge']) await describeTable(table, path.join(root, `test/writes/cases/${table}.mjs`));
