import { readFileSync } from 'node:fs';
import { dump, load } from 'js-yaml';

export default (file) => dump(load(dump(JSON.parse(readFileSync(file, 'utf8')))));
