import fc from 'fast-check';

/** A property's number of runs, times FUZZ_RUNS. */
export function runs(usual: number) {
  return { numRuns: Math.ceil(usual * Number(process.env.FUZZ_RUNS ?? 1)) };
}

// Property tests are repeatable; FUZZ_SEED tries other inputs.
fc.configureGlobal({ seed: Number(process.env.FUZZ_SEED ?? 1), ...runs(100) });
