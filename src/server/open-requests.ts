import { setImmediate as nextTurn } from 'node:timers/promises';
import { groupOfUser, userOfGroup } from '../auth/session/user-group.js';
import type { CompiledConfig, OpenRequest } from '../compiled-config.js';
import type { Identity } from '../http/exchange.js';
import { describeError } from '../http/problem.js';
import { audit } from '../observe/audit.js';
import { readmit } from '../readmit.js';
import { turnAway } from '../respond/going-away.js';
import type { Runtime } from '../runtime.js';

const CHECK_MS = 2000;
/** Most requests end by themselves, and one that is cut may be a write half done. */
const GRACE_MS = 2000;
/** Each check reads this far back into the last one, for requests that were in their grace or not yet identified. */
const OVERLAP_MS = GRACE_MS + 2 * CHECK_MS;
const JUDGED_PER_TURN = 100;

/** The config that serves new requests, and those that only finish theirs. */
type Configs = () => { current: CompiledConfig; retiring: Iterable<CompiledConfig> };

/**
 * Cuts the WebSockets, streams and other long requests of callers who would no longer get in: their session was ended,
 * or a reload has shut them out. A check makes one call to the store, however many are open.
 */
export class OpenRequests {
  readonly #configs: Configs;
  readonly #runtime: Runtime;
  readonly #timer = setInterval(() => this.#check(), CHECK_MS).unref();
  /** The config by which a request was last judged, and as whom. */
  readonly #judged = new WeakMap<OpenRequest, { config: CompiledConfig; identity: Identity | undefined }>();
  #endings = new Map<string, number>();
  #readAt = performance.now();
  #isReading = false;

  constructor(configs: Configs, runtime: Runtime) {
    this.#configs = configs;
    this.#runtime = runtime;
  }

  stop(): void {
    clearInterval(this.#timer);
  }

  #check(): void {
    void Promise.all([this.#followEndings(), this.#followReload()]).catch((error: unknown) =>
      this.#runtime.log.error(`open requests could not be checked (${describeError(error)})`),
    );
  }

  async #followEndings(): Promise<void> {
    const { current, retiring } = this.#configs();
    const configs = [current, ...retiring];
    if (this.#isReading) return;
    const askedAt = performance.now();
    if (configs.some(({ settings }) => settings.routes.some(({ auth }) => auth))) {
      this.#isReading = true;
      const endings = await this.#runtime.store.endings(askedAt - this.#readAt + OVERLAP_MS).catch(() => {});
      this.#isReading = false;
      // The store logs its own outage. The next check reads back to the last one that worked.
      if (!endings) return;
      const known = this.#endings;
      this.#endings = new Map(endings.toSorted((a, b) => a.at - b.at).map(({ name, at }) => [name, at]));
      this.#logEndedUsers(known);
      if (endings.length > 0)
        for (const record of pastGrace(configs))
          if (this.#wasEnded(record)) this.#cut(record, 'its session or token was ended');
    }
    this.#readAt = askedAt;
  }

  /** The command runs in a process of its own, whose output is not in the gateway's log. */
  #logEndedUsers(known: ReadonlyMap<string, number>): void {
    for (const [name, at] of this.#endings) {
      const user = userOfGroup(name);
      if (user !== undefined && known.get(name) !== at)
        audit(this.#runtime.log, 'session_ended', undefined, { user, reason: 'meldgate sessions end' });
    }
  }

  #wasEnded({ exchange, startedAt }: OpenRequest): boolean {
    const identities = [exchange?.identity, ...(exchange?.overrideIdentities?.values() ?? [])];
    return identities.some((identity) => identity && this.#hasEndingFor(identity, startedAt));
  }

  #hasEndingFor({ session, user }: Identity, startedAt: number): boolean {
    if (session && this.#endings.has(session.id)) return true;
    // A caller with a key, a password or a JWT has no session, but ending their name still ends what they have open.
    const since = session?.startedAt ?? Date.now() - (performance.now() - startedAt);
    const groups = session?.groups ?? [groupOfUser(user.username)];
    return groups.some((name) => since <= (this.#endings.get(name) ?? -Infinity));
  }

  async #followReload(): Promise<void> {
    const { current, retiring } = this.#configs();
    const judging: Promise<void>[] = [];
    for (const record of pastGrace([...retiring])) {
      const identity = record.exchange?.identity;
      const last = this.#judged.get(record);
      if (last?.config === current && last.identity === identity) continue;
      this.#judged.set(record, { config: current, identity });
      if (judging.push(this.#judge(record, current)) % JUDGED_PER_TURN === 0) await nextTurn();
    }
    await Promise.all(judging);
  }

  async #judge(record: OpenRequest, config: CompiledConfig): Promise<void> {
    const verdict = await readmit(record, config);
    // A request that has ended meanwhile may have left its connection to another.
    if (verdict === 'refused' && !record.scope?.hasEnded)
      this.#cut(record, 'the new config does not admit the caller');
    if (verdict === 'unsure') this.#judged.delete(record);
  }

  #cut({ socket, exchange, route }: OpenRequest, why: string): void {
    const user = exchange?.identity?.user.username;
    audit(this.#runtime.log, 'access_refused', exchange, {
      route,
      user,
      reason: `an open request was cut: ${why}`,
    });
    turnAway(socket);
  }
}

function pastGrace(configs: readonly CompiledConfig[]): OpenRequest[] {
  const latest = performance.now() - GRACE_MS;
  return configs.flatMap(({ underWay }) => underWay.filter(({ startedAt }) => startedAt <= latest));
}
