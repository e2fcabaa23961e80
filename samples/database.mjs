// Loads a JSON Lines file of any size into SQLite, in one transaction: a bad line leaves the database as it was.
// Workers parse and hash the lines. The connection and the progress bar stay in this process.
// Usage: node samples/database.mjs LINES DATABASE
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { forkoff, inCaller } from 'forkoff';
import sqlite from 'node-sqlite3-wasm';

const [from, to] = process.argv.slice(2);
if (!to) throw new Error('Usage: node samples/database.mjs LINES DATABASE');

const db = new sqlite.Database(to);
db.exec('CREATE TABLE IF NOT EXISTS records (line INTEGER, id TEXT, hash TEXT)');
const insert = db.prepare('INSERT INTO records VALUES (?, ?, ?)');
const save = inCaller((row) => void insert.run(row));

async function load(line, index) {
  if (line.trim() === '') return;
  const record = JSON.parse(line);
  await save([index + 1, String(record.id), createHash('sha256').update(JSON.stringify(record)).digest('hex')]);
}

db.exec('BEGIN');
try {
  // With `concurrency`, a worker goes on to further lines while it waits for the caller.
  await forkoff.each(createInterface({ input: createReadStream(from) }), load, { concurrency: 64, progress: true });
  db.exec('COMMIT');
  console.log(`${db.get('SELECT count(*) AS n FROM records').n} records`);
} finally {
  insert.finalize();
  // Closing rolls back what has not been committed.
  db.close();
}
