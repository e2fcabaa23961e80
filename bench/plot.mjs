// Draws each runner's speed, as a multiple of the plain loop's, against the size of the job, as SVG.

const [WIDTH, HEIGHT, LEFT, TOP, ACROSS, DOWN] = [420, 320, 50, 34, 350, 230];
const COLOURS = ['#d55e00', '#009e73', '#0072b2', '#767676'];
const SIZES = { 1: '1 ms', 10: '10 ms', 100: '100 ms', 1000: '1 s', 10000: '10 s' };
const [LEAST_MS, MOST_MS, MOST_GAIN] = [0.5, 20_000, 2.25];

const x = (ms) =>
  LEFT + Math.round((ACROSS * Math.log(Math.max(ms, LEAST_MS) / LEAST_MS)) / Math.log(MOST_MS / LEAST_MS));
const y = (gain) => TOP + Math.round(DOWN * (1 - gain / MOST_GAIN));
const text = (left, top, words, more = 'text-anchor="middle"') =>
  `<text x="${left}" y="${top}" ${more}>${words}</text>`;

function panel({ title, rows }, names) {
  const sizes = Object.entries(SIZES).flatMap(([ms, label]) => [
    `<path d="M${x(ms)} ${TOP}v${DOWN}" stroke="#e4e4e4"/>`,
    text(x(ms), TOP + DOWN + 16, label),
  ]);
  const gains = [0, 0.5, 1, 1.5, 2].flatMap((gain) => [
    `<path d="M${LEFT} ${y(gain)}h${ACROSS}" stroke="${gain === 1 ? '#000' : '#e4e4e4'}"/>`,
    text(LEFT - 6, y(gain) + 4, `${gain}×`, 'text-anchor="end"'),
  ]);
  const lines = names.flatMap((name, at) => [
    `<polyline points="${rows.map(([ms, ...all]) => `${x(ms)},${y(all[at])}`).join(' ')}" fill="none" stroke="${COLOURS[at]}" stroke-width="2"/>`,
    text(LEFT + 10, TOP + 18 + 16 * at, name, `fill="${COLOURS[at]}" font-weight="bold"`),
  ]);
  const labels = [
    text(LEFT + ACROSS / 2, 20, `${title}: speed against the plain loop`),
    text(LEFT + ACROSS / 2, HEIGHT - 16, 'Size of the job, as the time of the plain loop'),
  ];
  return [...sizes, ...gains, ...lines, ...labels].join('\n');
}

/** Each of a panel's `rows` has the plain loop's time, and then a gain for each of `names`. */
export function plot(panels, names) {
  const groups = panels.map((each, at) => `<g transform="translate(${at * WIDTH})">\n${panel(each, names)}\n</g>`);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${panels.length * WIDTH}" height="${HEIGHT}" font-family="sans-serif" font-size="12">`,
    `<title>Speed against the plain loop, by the size of the job: ${names.join('; ')}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...groups,
    '</svg>\n',
  ].join('\n');
}
