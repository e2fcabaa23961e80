// Draws each runner's time against that of the first, on logarithmic axes, as SVG.

const [WIDTH, HEIGHT, LEFT, TOP, SIZE] = [400, 380, 62, 34, 290];
const COLOURS = ['#767676', '#0072b2', '#d55e00'];
const TICKS = { 1: '1 ms', 10: '10 ms', 100: '100 ms', 1000: '1 s', 10000: '10 s' };
const [LEAST, MOST] = [0.5, 50_000];

const along = (ms) => Math.round((SIZE * Math.log(Math.max(ms, LEAST) / LEAST)) / Math.log(MOST / LEAST));
const [x, y] = [(ms) => LEFT + along(ms), (ms) => TOP + SIZE - along(ms)];
const text = (left, top, words, more = 'text-anchor="middle"') =>
  `<text x="${left}" y="${top}" ${more}>${words}</text>`;

function panel({ title, rows }, names) {
  const grid = Object.entries(TICKS).flatMap(([ms, label]) => [
    `<path d="M${x(ms)} ${TOP}v${SIZE}M${LEFT} ${y(ms)}h${SIZE}" stroke="#e4e4e4"/>`,
    text(x(ms), TOP + SIZE + 16, label),
    text(LEFT - 6, y(ms) + 4, label, 'text-anchor="end"'),
  ]);
  const lines = names.flatMap((name, at) => [
    `<polyline points="${rows.map((row) => `${x(row[0])},${y(row[at])}`).join(' ')}" fill="none" stroke="${COLOURS[at]}" stroke-width="2"/>`,
    text(LEFT + 10, TOP + 18 + 16 * at, name, `fill="${COLOURS[at]}" font-weight="bold"`),
  ]);
  const labels = [
    text(LEFT + SIZE / 2, 20, `${title}: time taken`),
    text(LEFT + SIZE / 2, HEIGHT - 16, 'Work, as the time of the plain loop'),
  ];
  return [...grid, ...lines, ...labels].join('\n');
}

/** Each of a panel's `rows` has one time for each of `names`. */
export function plot(panels, names) {
  const groups = panels.map((each, at) => `<g transform="translate(${at * WIDTH})">\n${panel(each, names)}\n</g>`);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${panels.length * WIDTH}" height="${HEIGHT}" font-family="sans-serif" font-size="12">`,
    `<title>Time taken by ${names.join(', ')}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...groups,
    '</svg>\n',
  ].join('\n');
}
