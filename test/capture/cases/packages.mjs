import * as acorn from 'acorn';
import Ajv from 'ajv';
import BigNumber from 'bignumber.js';
import chalk, { Chalk } from 'chalk';
import { Command } from 'commander';
import { parse as parseCsv } from 'csv-parse/sync';
import { addDays, format } from 'date-fns';
import { de } from 'date-fns/locale/de';
import dayjs from 'dayjs';
import utc from 'dayjs/plugin/utc.js';
import createDebug from 'debug';
import Decimal from 'decimal.js';
import Handlebars from 'handlebars';
import { Map as ImmutableMap, List } from 'immutable';
import * as yaml from 'js-yaml';
import _ from 'lodash';
import { LRUCache } from 'lru-cache';
import MarkdownIt from 'markdown-it';
import { Marked, marked } from 'marked';
import { Minimatch } from 'minimatch';
import moment from 'moment';
import { customAlphabet } from 'nanoid';
import pLimit from 'p-limit';
import picomatch from 'picomatch';
import postcss from 'postcss';
import qs from 'qs';
import * as R from 'ramda';
import { firstValueFrom, map, of } from 'rxjs';
import semver from 'semver';
import { v5 } from 'uuid';
import { z } from 'zod';
import { runCases } from './run.mjs';

const thrown = (act) => {
  try {
    return act();
  } catch (error) {
    return error;
  }
};

runCases({
  lodash: () => {
    const [square, greet, pipeline] = [
      _.memoize((n) => n * n),
      _.template('hi <%= n %>'),
      _.flow(_.curry(_.add, 2)(1), String),
    ];
    square(2);
    return { fn: (n) => [square(n), greet({ n }), pipeline(n), _.chain([n, 1]).uniq().value()] };
  },
  zod: () => {
    const User = z.object({
      name: z.string().min(2),
      age: z
        .number()
        .int()
        .refine((n) => n > 0)
        .optional(),
      tags: z.array(z.enum(['a'])).default([]),
    });
    return {
      items: [
        { name: 'ann', age: 3 },
        { name: 'x', age: -1 },
      ],
      fn: (input) => thrown(() => User.parse(input)),
      view: (value) => [value instanceof z.ZodError, value.issues ?? value],
    };
  },
  ajv: () => {
    const validate = new Ajv({ allErrors: true }).compile({
      type: 'object',
      properties: { a: { type: 'string', pattern: '^x', minLength: 2 }, b: { enum: [{ c: 1 }] } },
      required: ['a'],
    });
    return {
      items: [
        { a: 'xy', b: { c: 1 } },
        { a: 'y', b: 1 },
      ],
      fn: (input) => [validate(input), validate.errors],
    };
  },
  dayjs: () => ({
    items: [dayjs('2020-01-31')],
    fn: (day) => day.add(1, 'month'),
    view: (day) => [dayjs.isDayjs(day), day.format('YYYY-MM-DD')],
  }),
  'dayjs.extend': () => {
    dayjs.extend(utc);
    return { fn: (n) => dayjs.utc(n).format() };
  },
  'dayjs.extend in setup': () => ({
    fn: (n) => dayjs.utc(n).format(),
    options: {
      setup: () => {
        dayjs.extend(utc);
      },
    },
  }),
  'decimal.js with a setting': () => {
    Decimal.set({ precision: 5 });
    return {
      items: [new Decimal(1)],
      fn: (value) => value.div(3),
      view: (value) => [value instanceof Decimal, String(value)],
    };
  },
  'bignumber.js': () => ({
    items: [new BigNumber('1e30')],
    fn: (value) => value.plus(1),
    view: (value) => [value instanceof BigNumber, value.toFixed()],
  }),
  'BigNumber.config': () => {
    BigNumber.config({ DECIMAL_PLACES: 3 });
    return { fn: (n) => String(new BigNumber(n).div(7)) };
  },
  'date-fns': () => ({ fn: (n) => format(addDays(new Date(2020, 0, 1), n), 'PPPP', { locale: de }) }),
  moment: () => ({
    items: [moment.utc('2020-01-31')],
    fn: (day) => day.clone().add(1, 'month'),
    view: (day) => [moment.isMoment(day), day.format('LL')],
  }),
  marked: () => {
    const own = new Marked({ breaks: true, renderer: { hr: () => '<hr class="own">' } });
    return { items: ['# a\nb\nc\n\n---'], fn: (text) => [marked.parse(text), own.parse(text)] };
  },
  'markdown-it': () => {
    const md = new MarkdownIt({ linkify: true, typographer: true });
    return { items: ['# "a" example.com &amp; *b*'], fn: (text) => md.render(text) };
  },
  handlebars: () => {
    const own = Handlebars.create();
    own.registerHelper('loud', (text) => new Handlebars.SafeString(`<b>${text}</b>`));
    const [plain, loud] = [Handlebars.compile('{{#each list}}{{this}},{{/each}}'), own.compile('{{loud n}}')];
    return { fn: (n) => [plain({ list: [n, '<'] }), loud({ n })] };
  },
  'js-yaml': () => ({
    items: ['a: [1, 2]', 'a: ['],
    fn: (text) => thrown(() => yaml.load(text)),
    view: (value) => [value instanceof yaml.YAMLException, value.message ?? value],
  }),
  semver: () => {
    const range = new semver.Range('^1.2.0');
    return { items: [semver.parse('1.3.0')], fn: (version) => [range.test(version), semver.parse('2.0.0')] };
  },
  chalk: () => {
    const warn = new Chalk({ level: 1 }).bold.red;
    return { fn: (n) => [warn(n), warn.underline(n), chalk.reset('')] };
  },
  uuid: () => ({ fn: (n) => v5(`${n}`, v5.URL) }),
  nanoid: () => {
    const id = customAlphabet('a', 5);
    return { fn: () => id() };
  },
  'lru-cache': () => {
    const cache = new LRUCache({ max: 2 }).set(1, 'one');
    const remember = (n) => cache.set(9, n).get(9);
    return { fn: (n) => [cache.get(1), remember(n)] };
  },
  immutable: () => {
    const base = ImmutableMap(_.keyBy(_.range(40)));
    return {
      items: [List([1, 2])],
      fn: (list) => base.set('list', list.push(3)),
      view: (made) => [ImmutableMap.isMap(made), made.delete('1').toJS()],
    };
  },
  minimatch: () => {
    const pattern = new Minimatch('src/**/*.{js,ts}');
    return { items: ['src/a/b/c.ts', 'test/a.js'], fn: (file) => pattern.match(file) };
  },
  picomatch: () => {
    const isMatch = picomatch('*.js');
    return { items: ['a.js', 'a.ts'], fn: (file) => isMatch(file) };
  },
  ramda: () => {
    const pipeline = R.pipe(R.map(R.multiply(2)), R.filter(R.gt(R.__, 2)), R.sum);
    return { fn: (n) => pipeline([n, 2]) };
  },
  postcss: () => {
    const processor = postcss([
      {
        postcssPlugin: 'upper',
        Declaration(declaration) {
          declaration.value = declaration.value.toUpperCase();
        },
      },
    ]);
    return {
      items: ['a { color: red }'],
      fn: async (css) => [(await processor.process(css, { from: undefined })).css, postcss.parse(css)],
      view: ([css, root]) => [css, root instanceof postcss.Root, String(root)],
    };
  },
  'csv-parse': () => ({ items: ['a,b\n1,2'], fn: (text) => parseCsv(text, { columns: true }) }),
  qs: () => ({ fn: (n) => qs.parse(qs.stringify({ a: { b: [n] } })) }),
  acorn: () => ({ items: ['let a = 1'], fn: (code) => acorn.parse(code, { ecmaVersion: 2020 }) }),
  commander: () => {
    const program = new Command().option('--by <n>').parse(['--by', '3'], { from: 'user' });
    return { fn: (n) => n * program.opts().by };
  },
  rxjs: () => {
    const double = map((n) => n * 2);
    return { fn: (n) => firstValueFrom(of(n).pipe(double)) };
  },
  debug: () => {
    const log = createDebug('quiet');
    return { fn: (n) => [log('item %d', n), log.namespace] };
  },
  'p-limit': () => {
    const limit = pLimit(1);
    return { warns: /limits how much runs at once/, fn: (n) => limit(async () => n + 1) };
  },
  typescript: async () => {
    const { default: ts } = await import('typescript');
    return {
      items: ['let a: number = 1'],
      fn: (code) => ts.transpileModule(code, { compilerOptions: { target: ts.ScriptTarget.ES2020 } }).outputText,
    };
  },
});
