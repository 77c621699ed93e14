// Preloaded into a gateway, with --expose-gc: on SIGUSR2 it collects garbage and prints the heap's size.
process.on('SIGUSR2', () => {
  // The second pass frees what finalizers let go of after the first.
  globalThis.gc();
  setTimeout(() => {
    globalThis.gc();
    process.stderr.write(`heap-bytes=${process.memoryUsage().heapUsed}\n`);
  }, 200);
});
