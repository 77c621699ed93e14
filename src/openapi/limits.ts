/** Bounds on one service's document, with all its files. GitHub's, for scale, is 13 MB and 259,000 values. */
export const limits = {
  files: 10_000,
  /** How many files may lie between the first one and the farthest. Each step costs a pass over all of them. */
  fileChain: 500,
  megabytes: 64,
  depth: 100,
  /** Counted after YAML aliases and included files are expanded. */
  values: 2_000_000,
  characters: 128_000_000,
  /** Line breaks and escapes in YAML: the parser keeps a piece of string for each, many times its size. */
  breaks: 4_000_000,
  /** The values that references in text and extensions may bring in. */
  inlinedValues: 250_000,
  /** Further faults of one document are only counted. */
  warnings: 100,
};
