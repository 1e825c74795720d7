import { MEASURES } from './race';

const NAMES = {
  bare: 'bare proxy',
  usual: 'usual stack',
  runnel: 'Runnel',
  split: 'Runnel, split',
  uncached: 'Runnel, uncached',
  'two-requests': 'two requests',
  completions: 'Chat Completions',
  responses: 'Responses',
  other: 'other build',
  'other-two-requests': 'other build, two requests',
};
export const figure = (value) => Number(value.toPrecision(3)).toLocaleString('en-US');
const withUnit = (value, { unit }) =>
  value === undefined ? '' : `${figure(value)} ${unit}`.trim();

export function tableOf(results) {
  const names = Object.keys(results);
  const rows = Object.entries(MEASURES).map(([key, measure]) => {
    const ratio = results.runnel?.[key] / results.usual?.[key];

    return [
      measure.title,
      ...names.map((name) => withUnit(results[name][key], measure)),
      ratio ? ratio.toFixed(2) : '',
    ];
  });
  const head = ['measure', ...names.map((name) => NAMES[name]), 'Runnel / usual'];
  return [head, head.map(() => '---'), ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

/** One group of bars for each measure, on a ground of its own so that it reads in light and dark. */
export function chartOf(results) {
  const names = ['bare', 'usual', 'runnel', 'split'].filter((name) => name in results);
  const groupHeight = 36 + 20 * names.length;
  const groups = Object.entries(MEASURES).map(([key, measure], group) => {
    const [top, most] = [
      28 + group * groupHeight,
      Math.max(...names.map((name) => results[name][key] ?? 0)),
    ];
    const bars = names
      .filter((name) => results[name][key] !== undefined)
      .map((name, at) => {
        const [y, width] = [
          top + 10 + 20 * at,
          Math.max(1, Math.round((400 * results[name][key]) / most)),
        ];
        const fill = { runnel: '#0b6e75', split: '#7db8bc' }[name] ?? '#a8adb3';
        return `<text x="16" y="${y + 12}">${NAMES[name]}</text><rect x="120" y="${y}" width="${width}" height="14" fill="${fill}"/><text x="${126 + width}" y="${y + 12}">${withUnit(results[name][key], measure)}</text>`;
      });
    return `<text x="16" y="${top}" font-weight="600">${measure.title} (${measure.isMoreBetter ? 'more' : 'less'} is better)</text>\n${bars.join('\n')}`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="620" height="${12 + groups.length * groupHeight}" font-family="sans-serif" font-size="13" fill="#1d2327">\n<rect width="100%" height="100%" fill="#fff"/>\n${groups.join('\n')}\n</svg>\n`;
}
