import { createSecureContext, type SecureContext } from 'node:tls';
import { describeError } from '../../http/problem.js';
import type { Log } from '../../observe/log.js';
import type { CertificateState } from '../../observe/metrics.js';
import { StoreDown } from '../../store/store.js';
import type { Authority } from './authority.js';
import { failureAfter, OrderFailure } from './failures.js';
import type { ChallengeType, Failure, Found, Issued, Vault } from './vault.js';

/** How soon the store is read again: while another process orders, after a failure, and when all is well. */
const BUSY_MS = 1000;
const FAILING_MS = 5000;
const IDLE_MS = 300_000;
/**
 * Records are kept this much longer than needed, so an expired certificate still serves and the back-off
 * keeps growing.
 */
const KEPT_MS = 7 * 86_400_000;
/** A cause that has been logged is logged again once attempts are this far apart. */
const REMIND_MS = 900_000;

/** What a name's upkeep needs of the current config. */
export interface Upkeep {
  directory: string;
  vault: Vault;
  authority: Authority;
  challenges: readonly ChallengeType[];
  configuredAt: number;
  isAtLimit(): boolean;
  /** Runs an order if the limits on orders allow one just now. */
  withinLimits(order: () => Promise<void>): Promise<void>;
}

/** One name's certificate, kept current. The store decides what is to be done, so every process runs the same steps. */
export class ManagedName {
  readonly #name: string;
  readonly #log: Log;
  readonly #stopped = new AbortController();
  #upkeep: Upkeep;
  #held: { issued: Issued; context: SecureContext } | undefined;
  #failure: Failure | undefined;
  /**
   * The config for which the certificate was last resealed. Replicas with keys in different orders would
   * otherwise reseal it for ever.
   */
  #sealedFor: Upkeep | undefined;
  #running: Promise<void> | undefined;
  #wake: (() => void) | undefined;

  constructor(name: string, upkeep: Upkeep, log: Log) {
    this.#name = name;
    this.#upkeep = upkeep;
    this.#log = log;
  }

  get state(): CertificateState {
    const endsAt = this.#held?.issued.endsAt;
    return { name: this.#name, source: 'acme', endsAt, isFailing: this.#failure !== undefined };
  }

  /** Another process may just have stored the certificate. A handshake only reads, and never orders. */
  async context(): Promise<SecureContext | undefined> {
    if (!this.#held) await this.#load(this.#upkeep).catch(() => {});
    return this.#held?.context;
  }

  configure(upkeep: Upkeep): void {
    this.#upkeep = upkeep;
    this.#wake?.();
  }

  start(): void {
    this.#running ??= this.#run();
  }

  async stop(): Promise<void> {
    this.#stopped.abort();
    this.#wake?.();
    await this.#running;
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopped;
    while (!signal.aborted) {
      const upkeep = this.#upkeep;
      const wait = await this.#step(upkeep).catch((error: unknown) => {
        // The store logs its own outage.
        if (error instanceof StoreDown) return FAILING_MS;
        this.#log.error(
          { host: this.#name },
          `the certificate could not be checked (${describeError(error)})`,
        );
        return IDLE_MS;
      });
      if (signal.aborted || upkeep !== this.#upkeep) continue;
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, wait).unref();
        this.#wake = () => resolve(clearTimeout(timer));
      });
    }
  }

  /** Does what is due, and resolves to the time until the next step. */
  async #step(upkeep: Upkeep): Promise<number> {
    const { vault } = upkeep;
    if (this.#needsSaving(await this.#load(upkeep), upkeep)) {
      const save = async (): Promise<void> => {
        if (this.#needsSaving(await this.#load(upkeep), upkeep)) await this.#save(upkeep);
      };
      if (!(await vault.withLock(this.#name, save))) return BUSY_MS;
    }
    this.#sealedFor = upkeep;
    const wait = await this.#timeUntilOrder(upkeep);
    if (wait > 0) return Math.min(wait, this.#failure ? FAILING_MS : IDLE_MS);
    // Taking the lock is a write, which hundreds of waiting names should not make each second.
    if (upkeep.isAtLimit()) return BUSY_MS;
    await vault.withLock(this.#name, async (lost) => {
      // The lock's last holder may have finished since the look above.
      await this.#load(upkeep);
      if ((await this.#timeUntilOrder(upkeep)) <= 0)
        await upkeep.withinLimits(() => this.#order(upkeep, AbortSignal.any([lost, this.#stopped.signal])));
    });
    return BUSY_MS;
  }

  /** Serves the stored certificate if it is the better one. */
  async #load({ vault, directory }: Upkeep): Promise<Found<Issued> | undefined> {
    const found = await vault.find('certificate', this.#name);
    const [stored, held] = [found?.value, this.#held?.issued];
    if (!stored) return found;
    const isBetter =
      held?.directory === stored.directory
        ? stored.obtainedAt > held.obtainedAt
        : stored.directory === directory;
    if (!held || isBetter) this.#hold(stored);
    return found;
  }

  #hold(issued: Issued): void {
    this.#held = { issued, context: createSecureContext({ cert: issued.cert, key: issued.key }) };
  }

  /** Whether the store has lost the certificate that is being served, or holds it under an older session key. */
  #needsSaving(found: Found<Issued> | undefined, upkeep: Upkeep): boolean {
    const held = this.#held?.issued;
    if (!held) return false;
    if (!found || (found.value?.directory === held.directory && found.value.obtainedAt < held.obtainedAt))
      return true;
    return !found.isSealedWithFirstKey && this.#sealedFor !== upkeep;
  }

  async #save({ vault }: Upkeep): Promise<void> {
    const issued = this.#held?.issued;
    if (issued)
      await vault.write('certificate', this.#name, issued, Math.max(0, issued.endsAt - Date.now()) + KEPT_MS);
  }

  async #timeUntilOrder({ vault, directory, configuredAt }: Upkeep): Promise<number> {
    const held = this.#held?.issued;
    const renewAt = held?.directory === directory ? held.endsAt - (held.endsAt - held.obtainedAt) / 3 : 0;
    if (renewAt > Date.now()) {
      this.#failure = undefined;
      return renewAt - Date.now();
    }
    // If the store has no record of a failure, as when the write failed, the copy in memory is used.
    const failure = (this.#failure = (await vault.read('failure', this.#name)) ?? this.#failure);
    if (!failure) return 0;
    return (failure.at < configuredAt ? failure.earliestRetryAt : failure.retryAt) - Date.now();
  }

  async #order(upkeep: Upkeep, signal: AbortSignal): Promise<void> {
    const { authority, challenges, vault } = upkeep;
    const last = this.#held?.issued.challenge;
    const types = challenges.toSorted((a, b) => Number(b === last) - Number(a === last));
    try {
      const issued = await authority.issue(this.#name, types, signal);
      this.#hold(issued);
      this.#failure = undefined;
      const message = last ? 'certificate renewed' : 'certificate obtained';
      const until = new Date(issued.endsAt).toISOString();
      this.#log.info({ host: this.#name, challenge: issued.challenge, until }, message);
    } catch (error) {
      if (signal.aborted) return;
      return this.#backOff(
        error instanceof OrderFailure ? error : new OrderFailure('', describeError(error)),
        upkeep,
      );
    }
    await this.#save(upkeep);
    await vault.remove('failure', this.#name);
  }

  async #backOff(error: OrderFailure, { vault, configuredAt }: Upkeep): Promise<void> {
    const [previous, held] = [this.#failure, this.#held?.issued];
    const failure = (this.#failure = failureAfter(previous, error, held?.endsAt));
    const wait = failure.retryAt - failure.at;
    const isKnown = previous?.remedy === failure.remedy && previous.at >= configuredAt && wait < REMIND_MS;
    this.#log[isKnown ? 'debug' : 'error'](
      { host: this.#name, retry_at: new Date(failure.retryAt).toISOString() },
      `no ${held ? 'new ' : ''}certificate for ${this.#name} (${error.message}); ${failure.remedy}`,
    );
    await vault.write('failure', this.#name, failure, wait + KEPT_MS);
  }
}
