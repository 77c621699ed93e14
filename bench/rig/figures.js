import { cpus, release, totalmem } from 'node:os';

/** The value below which `share` of the values lie, interpolated. NaN for no values. */
export function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  const place = (sorted.length - 1) * share;
  const below = sorted[Math.floor(place)];
  return below + (sorted[Math.ceil(place)] - below) * (place % 1);
}

export const median = (values) => quantile(values, 0.5);

export function figure(value, decimals = 0) {
  return value.toLocaleString('en-US', { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

export function medianWithRange(values, decimals) {
  const [middle, least, most] = [0.5, 0, 1].map((share) => figure(quantile(values, share), decimals));
  return values.length > 1 ? `${middle} (${least} to ${most})` : middle;
}

export const verdict = (isMet) => (isMet ? 'met' : 'MISSED');

export function markdownTable(headings, rows) {
  return [headings, headings.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export function describeMachine(versions) {
  const hardware = `${cpus().length} cores of ${cpus()[0].model}, ${figure(totalmem() / 2 ** 30)} GB of memory`;
  return `Hardware: ${hardware}, Linux ${release()}.\nVersions: Node ${process.versions.node}, ${versions.join(', ')}.`;
}
