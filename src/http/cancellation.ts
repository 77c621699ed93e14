export interface Cancellable {
  cancel(reason: Error): void;
}

/** Stops a group of calls together. It stands in for AbortSignal, which is costly to make for each request. */
export class Cancellation implements Cancellable {
  readonly #members: Cancellable[] = [];
  #reason: Error | undefined;

  get reason(): Error | undefined {
    return this.#reason;
  }

  add(member: Cancellable): void {
    if (this.#reason) member.cancel(this.#reason);
    else this.#members.push(member);
  }

  remove(member: Cancellable): void {
    const place = this.#members.indexOf(member);
    // Order does not count, so the last member fills the gap.
    const last = place === -1 ? undefined : this.#members.pop();
    if (last && last !== member) this.#members[place] = last;
  }

  cancel(reason: Error): void {
    if (this.#reason) return;
    this.#reason = reason;
    for (const member of this.#members.splice(0)) member.cancel(reason);
  }
}
