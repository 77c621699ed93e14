import { positiveInteger } from '../rig/command.js';

/** Adds the options for interleaved rounds to a command, and parses the command line. */
export function parseWithRounds(command, rounds) {
  const options = [
    ['--rounds <count>', 'interleaved rounds', rounds],
    ['--seconds <count>', 'the length of one case in one round', 3],
    ['--warm-up <seconds>', 'the first warm-up of one case', 8],
    ['--lead-in <seconds>', 'the warm-up before each turn', 2],
  ];
  for (const [flags, meaning, fallback] of options) command.option(flags, meaning, positiveInteger, fallback);
  return command.parse().opts();
}
