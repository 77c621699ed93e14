/** Bounds on one service's document, with all its files. */
export const limits = {
  files: 500,
  megabytes: 16,
  depth: 100,
  /** Counted after YAML aliases and included files are expanded. Merging blocks the process, so it is low. */
  values: 250_000,
  characters: 64_000_000,
  /** Line breaks and escapes: the parser keeps a piece of string for each, many times its size. */
  breaks: 1_000_000,
};
