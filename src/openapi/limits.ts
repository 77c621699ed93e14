/** Bounds on one service's document, with all its files. */
export const limits = {
  files: 500,
  megabytes: 16,
  depth: 100,
  /** Counted after YAML aliases and included files are expanded. */
  values: 1_000_000,
  characters: 64_000_000,
};
