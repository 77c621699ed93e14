import fc from 'fast-check';

// Property tests are repeatable; FUZZ_SEED tries other inputs.
fc.configureGlobal({ seed: Number(process.env.FUZZ_SEED ?? 1) });
