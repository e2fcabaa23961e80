// Real packages, each configured as its README shows.
import chalk from 'chalk';
import { format, setDefaultOptions, startOfWeek } from 'date-fns';
import { es } from 'date-fns/locale/es';
import createDebug from 'debug';
import Handlebars from 'handlebars';
import _ from 'lodash';
import { marked } from 'marked';
import moment from 'moment';
import 'moment/locale/fr.js';
import { z } from 'zod';
import { runCases } from './run.mjs';

runCases({
  'date-fns default options': () => {
    setDefaultOptions({ locale: es, weekStartsOn: 3 });
    return { items: [new Date(2020, 3, 4)], fn: (day) => format(startOfWeek(day), 'PPPP') };
  },
  'a moment locale, changed': () => {
    moment.updateLocale('fr', { months: [...'abcdefghijkl'] });
    return { fn: (n) => moment.utc([2020, n]).format('LLLL') };
  },
  'lodash mixins and template settings': () => {
    _.mixin({ shout: (text) => `${text}!` });
    _.templateSettings.interpolate = /{{(.+?)}}/g;
    return { fn: (n) => [_(n).shout().value(), _.template('{{n}}')({ n })] };
  },
  'handlebars helpers and partials': () => {
    Handlebars.registerHelper('twice', (n) => n * 2);
    Handlebars.registerPartial('cell', '[{{twice n}}]');
    return { fn: (n) => Handlebars.compile('{{> cell}}')({ n }) };
  },
  'marked.use': () => {
    marked.use({ breaks: true, renderer: { hr: () => '<hr class="own">' } });
    return { items: ['a\nb\n\n---'], fn: (text) => marked.parse(text) };
  },
  'a zod locale': () => {
    z.config(z.locales.fr());
    return { fn: (n) => z.string().safeParse(n).error.issues[0].message };
  },
  'chalk.level': () => {
    chalk.level = 2;
    return { fn: (n) => chalk.hex('#ff8800')(n) };
  },
  'debug.enable': () => {
    createDebug.enable('app:*');
    return { fn: () => [createDebug('app:a').enabled, createDebug('other').enabled] };
  },
});
