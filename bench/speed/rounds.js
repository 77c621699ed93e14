import { progress } from '../rig/command.js';
import { figure } from '../rig/figures.js';
import { startContender } from './contender.js';

/** Resolves to the cases by name, each with its `turns`: the figures of one round after another. */
export async function runRounds(stage, cases, { rounds, seconds, warmUp, leadIn }) {
  const contenders = [];
  for (const benchCase of cases) contenders.push({ ...(await startContender(stage, benchCase)), turns: [] });
  const groups = groupsOf(contenders);
  for (const group of groups) {
    progress(`Warming up ${group[0].name}`);
    await Promise.all(group.map((contender) => contender.warmUp(warmUp * group.length)));
  }
  for (let round = 1; round <= rounds; round++) {
    // Every other round runs backwards, so that a drift in the machine's speed favours nobody.
    for (const group of round % 2 === 1 ? groups : groups.toReversed()) {
      // While a program waits for its turn, it closes its idle connections and may drop compiled code.
      await Promise.all(group.map((contender) => contender.warmUp(leadIn)));
      await Promise.all(
        group.map(async ({ name, measure, turns }) => {
          turns.push(await measure(seconds));
          progress(`Round ${round}: ${name}, ${figure(turns.at(-1).rate)} requests/s`);
        }),
      );
    }
  }
  for (const { server } of contenders) await server.stop();
  return new Map(contenders.map((contender) => [contender.name, contender]));
}

/**
 * Another checkout's build takes its turn together with ours, so each has half of the core. A shared machine's speed
 * changes from second to second by far more than two builds differ, and this way it changes for both alike.
 */
function groupsOf(contenders) {
  const groups = [];
  for (const contender of contenders) {
    if (contender.checkout) groups.at(-1).push(contender);
    else groups.push([contender]);
  }
  return groups;
}
