/** Lets callers that want the same thing at the same time share one run. */
export class SingleFlight<Result> {
  readonly #runs = new Map<string, Promise<Result>>();

  run(key: string, work: () => Promise<Result>): Promise<Result> {
    let run = this.#runs.get(key);
    if (!run) {
      run = work().finally(() => this.#runs.delete(key));
      this.#runs.set(key, run);
    }
    return run;
  }
}
