export interface Cancellable {
  cancel(reason: Error): void;
}

/** Stops a group of calls together. It stands in for AbortSignal, which is costly to make for each request. */
export class Cancellation implements Cancellable {
  #members: Set<Cancellable> | undefined;
  #reason: Error | undefined;

  get reason(): Error | undefined {
    return this.#reason;
  }

  add(member: Cancellable): void {
    if (this.#reason) member.cancel(this.#reason);
    else (this.#members ??= new Set()).add(member);
  }

  remove(member: Cancellable): void {
    this.#members?.delete(member);
  }

  cancel(reason: Error): void {
    if (this.#reason) return;
    this.#reason = reason;
    for (const member of this.#members ?? []) member.cancel(reason);
    this.#members = undefined;
  }
}
