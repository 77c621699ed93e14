import { progress } from '../rig/command.js';
import { figure } from '../rig/figures.js';
import { startContender } from './contender.js';

/** Resolves to the cases by name, each with its `turns`: the figures of one round after another. */
export async function runRounds(stage, cases, { rounds, seconds, warmUp, leadIn }) {
  const contenders = [];
  for (const benchCase of cases) contenders.push({ ...(await startContender(stage, benchCase)), turns: [] });
  for (const contender of contenders) {
    progress(`Warming up ${contender.name}`);
    await contender.warmUp(warmUp);
  }
  for (let round = 1; round <= rounds; round++) {
    // Every other round runs backwards, so that a drift in the machine's speed favours nobody.
    for (const contender of round % 2 === 1 ? contenders : contenders.toReversed()) {
      // While a program waits for its turn, it closes its idle connections and may drop compiled code.
      await contender.warmUp(leadIn);
      const turn = await contender.measure(seconds);
      contender.turns.push(turn);
      progress(`Round ${round}: ${contender.name}, ${figure(turn.rate)} requests/s`);
    }
  }
  for (const { server } of contenders) await server.stop();
  return new Map(contenders.map((contender) => [contender.name, contender]));
}
