import { Pool } from 'undici';
import { figure } from '../rig/figures.js';
import { bearer } from '../rig/issuer.js';
import { pause } from '../rig/wait.js';

const THINK_SECONDS = 0.005;

/**
 * One client for each token, or for each undefined in its place, sending the `kinds` in turn over kept
 * connections. It never retries.
 */
export class SteadyLoad {
  /** `{ sentAt, ms, headers, answer, failure }` for each request that has ended. */
  results = [];
  #isStopped = false;
  #pool;
  #clients;

  constructor(url, tokens, kinds) {
    this.#pool = new Pool(url, { headersTimeout: 10_000, bodyTimeout: 10_000 });
    this.#clients = tokens.map(async (token, client) => {
      for (let turn = client; !this.#isStopped; turn++) {
        const sentAt = performance.now();
        const outcome = await this.#send(kinds[turn % kinds.length], token);
        this.results.push({ sentAt, ms: performance.now() - sentAt, ...outcome });
        await pause(THINK_SECONDS);
      }
    });
  }

  async stop() {
    this.#isStopped = true;
    await Promise.all(this.#clients);
    await this.#pool.close();
    return this.results;
  }

  async #send({ method, path, body, headers, credentials, isRight }, token) {
    try {
      const response = await this.#pool.request({
        method,
        path,
        body,
        headers: { ...headers, ...(credentials ?? (token && bearer(token))) },
      });
      const text = await response.body.text();
      if (response.statusCode !== 200) return { failure: `${method} ${response.statusCode}` };
      const answer = JSON.parse(text);
      return isRight(answer) ? { headers: response.headers, answer } : { failure: `${method} wrong body` };
    } catch (error) {
      return { failure: `${method} ${error.code ?? error.name}` };
    }
  }
}

/** A finding that holds if there were requests and none failed. It names the failures there were. */
export function noneFailed(claim, results) {
  const failures = results.flatMap(({ failure }) => failure ?? []);
  const kinds = [...new Set(failures)].map(
    (kind) => `${failures.filter((other) => other === kind).length} x ${kind}`,
  );
  const detail = kinds.length > 0 ? ` (${kinds.join(', ')})` : '';
  return {
    claim,
    seen: `${figure(failures.length)} of ${figure(results.length)} failed${detail}`,
    holds: results.length > 0 && failures.length === 0,
  };
}
