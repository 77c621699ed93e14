import { resolve } from 'node:path';
import { program } from 'commander';
import { parseWithRounds, runToExit } from '../rig/command.js';
import { describeMachine, markdownTable, median, medianWithRange, verdict } from '../rig/figures.js';
import { requirePrograms } from '../rig/rig.js';
import { CASES } from '../speed/cases.js';
import { runRounds } from '../speed/rounds.js';
import { setStage } from '../speed/stage.js';

const MAX_LOSS_PERCENT = 3;

program
  .name('node bench/websites/http1.js')
  .description(
    'Measures what plain HTTP/1.1 proxying loses against an earlier build, with no website key set.',
  )
  .argument('<checkout>', 'a built checkout of the earlier commit');
const options = parseWithRounds(program, 9);

await runToExit(async () => {
  const versions = requirePrograms({ taskset: '-V', wrk: '-v', nginx: '-v' });
  const ours = CASES.filter(({ name }) => name === 'bearer' || name === 'cookie');
  const checkout = resolve(program.args[0]);
  const cases = ours.flatMap((it) => [it, { ...it, name: `earlier-${it.name}`, checkout }]);
  const results = await runRounds(await setStage(cases), cases, options);

  const compared = ours.map(({ name, title }) => {
    const [now, earlier] = [name, `earlier-${name}`].map((key) =>
      results.get(key).turns.map(({ rate }) => rate),
    );
    // Each round is compared with itself, so that a drift in the machine's speed cancels out.
    const losses = now.map((rate, round) => 100 * (1 - rate / earlier[round]));
    return { title, now, earlier, losses, isMet: median(losses) < MAX_LOSS_PERCENT };
  });
  const headings = ['Case', 'Requests/s', 'Earlier build', 'Loss in %', `Under ${MAX_LOSS_PERCENT}%`];
  const rows = compared.map(({ title, now, earlier, losses, isMet }) => [
    title,
    medianWithRange(now),
    medianWithRange(earlier),
    medianWithRange(losses, 1),
    verdict(isMet),
  ]);
  console.log(`${describeMachine(versions)}\n\n${markdownTable(headings, rows)}`);
  return compared.every(({ isMet }) => isMet) ? 0 : 1;
});
