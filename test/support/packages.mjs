// Packages that the tests write themselves.
import { printed, runScript } from './project.mjs';

export const packageOf = (name, source, manifest = {}) => ({
  [`node_modules/${name}/package.json`]: JSON.stringify({
    name,
    version: '1.0.0',
    type: 'module',
    main: 'index.js',
    ...manifest,
  }),
  [`node_modules/${name}/index.js`]: source,
});

/** Defines `compare(fn, options)`, which prints what forkoff gives, what `Promise.all` gives, and the warnings. */
export const COMPARE = `
  const warnings = [];
  process.on('warning', ({ code, message }) => warnings.push(code + ' ' + message));
  async function compare(fn, options) {
    const actual = await forkoff([1, 2], fn, options).catch((error) => error.message);
    await new Promise(setImmediate);
    console.log(JSON.stringify({ actual, expected: await Promise.all([1, 2].map(fn)), warnings }));
  }`;

/** What `script` prints, with `source` as the package `kit`. */
export const outcomeOf = (source, script, files) =>
  printed(
    runScript(`import * as kit from 'kit'; ${COMPARE} ${script}`, { files: { ...packageOf('kit', source), ...files } }),
  );

/** A logger with no class. It has one write under way at a time, and keeps the lines that come meanwhile. */
export const LOGGER = packageOf(
  'logger',
  `import fs from 'node:fs';
  const methods = {
    info(line) { this.text += line + '\\n'; this.unwritten++; this.flush(); },
    child() { return { info: (line) => this.info(line) }; },
    flush() {
      if (this.writing > 0 || this.unwritten === 0) return;
      this.writing = this.unwritten;
      const file = fs.openSync('log', 'a');
      fs.write(file, this.text, () => { fs.closeSync(file); this.unwritten -= this.writing; this.writing = 0; this.flush(); });
      this.text = '';
    },
  };
  export const logger = () => Object.assign(Object.create(methods), { text: '', unwritten: 0, writing: 0 });`,
);
