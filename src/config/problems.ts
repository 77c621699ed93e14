export type KeyPath = readonly PropertyKey[];

export interface Problem {
  path: KeyPath;
  message: string;
  line?: number;
}

/** Where a config came from, so that a problem can name its place. */
export interface Origin {
  file: string;
  lineOf(path: KeyPath): number;
}

/** A config that can't be served. The message has one line for each problem. */
export class ConfigError extends Error {
  override name = 'ConfigError';
  readonly problems: readonly string[];

  constructor(problems: string[]) {
    super(problems.join('\n'));
    this.problems = problems;
  }
}

export function spellPath(path: KeyPath): string {
  return path
    .map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`))
    .join('')
    .replace(/^\./, '');
}

/** One line for each problem, in file order, as `file:line: key.path: message`. */
export function describeProblems(problems: Problem[], origin?: Origin): string[] {
  return problems
    .map((problem) => ({ ...problem, line: problem.line ?? origin?.lineOf(problem.path) ?? 0 }))
    .toSorted((a, b) => a.line - b.line)
    .map(({ path, line, message }) =>
      [origin && `${origin.file}:${line}`, spellPath(path), message].filter(Boolean).join(': '),
    );
}
