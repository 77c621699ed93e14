import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { figure, markdownTable } from '../rig/figures.js';
import { startContender } from './contender.js';

const TOP_FUNCTIONS = 30;

/** Runs one gateway case under V8's profiler, and lists where the time after the warm-up went. */
export async function profileCase(stage, benchCase, { rounds, seconds, warmUp }) {
  const file = `${benchCase.name}.cpuprofile`;
  const contender = await startContender(stage, benchCase, ['--cpu-prof', `--cpu-prof-name=${file}`]);
  await contender.warmUp(warmUp);
  // V8 stamps its samples with the same monotonic clock, in microseconds.
  const warmAt = Number(process.hrtime.bigint() / 1000n);
  const { rate } = await contender.measure(rounds * seconds);
  const exit = await contender.server.stop('SIGTERM');
  if (exit !== 0) throw new Error(`${benchCase.name} ended with ${exit}, and so wrote no profile`);

  const times = selfTimes(JSON.parse(readFileSync(join(stage.rig.folder, file), 'utf8')), warmAt);
  const total = times.reduce((sum, [, time]) => sum + time, 0);
  const rows = times
    .slice(0, TOP_FUNCTIONS)
    .map(([place, time]) => [`${figure((time / total) * 100, 1)}%`, place]);
  const table = markdownTable(['Self time', 'Function'], rows);
  return `### ${benchCase.title}\n\n${figure(rate)} requests/s under the profiler.\n\n${table}`;
}

function selfTimes({ nodes, samples, timeDeltas, startTime }, from) {
  const frames = new Map(nodes.map(({ id, callFrame }) => [id, callFrame]));
  const times = new Map();
  let at = startTime;
  for (const [index, id] of samples.entries()) {
    at += timeDeltas[index];
    const { functionName, url, lineNumber } = frames.get(id);
    if (at < from || functionName === '(idle)') continue;
    const source = url && ` ${url.replace(/^.*\/(node_modules|dist)\//, '')}:${lineNumber + 1}`;
    const place = `\`${functionName || '(anonymous)'}\`${source}`;
    times.set(place, (times.get(place) ?? 0) + timeDeltas[index]);
  }
  return [...times].toSorted(([, a], [, b]) => b - a);
}
