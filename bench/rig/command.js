import { InvalidArgumentError } from 'commander';

export function positiveInteger(text) {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number above 0.');
  return Number(text);
}

/** A parser for a comma-separated choice among `names`. */
export const someOf = (names) => (text) => {
  const chosen = text.split(',');
  if (chosen.every((name) => names.includes(name))) return chosen;
  throw new InvalidArgumentError(`Choose among ${names.join(', ')}.`);
};

/** Progress goes to standard error, so that standard output is the report alone. */
export const progress = (line) => console.error(line);

/** Runs `main` and exits with the code it resolves to. Exiting is what ends the rig's processes. */
export async function runToExit(main) {
  const code = await main().catch((error) => {
    console.error(`The run failed: ${error.message}`, error.cause ?? '');
    return 1;
  });
  process.stdout.write('', () => process.exit(code));
}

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
