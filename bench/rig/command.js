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
