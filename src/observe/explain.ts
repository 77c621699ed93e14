import type { Exchange } from '../http/exchange.js';
import { asProblem } from '../http/problem.js';
import type { Observer } from './observer.js';

/** Asks for a request's calls in place of its answer. The status page draws them. */
export const EXPLAIN_HEADER = 'x-aggregator-explain';

interface CallRecord {
  service: string;
  method: string;
  path: string;
  /** In milliseconds, from the start of the request. */
  start: number;
  ms?: number;
  status?: number;
}

/** Records the calls of the requests that ask for it. */
export class Explainer implements Observer {
  readonly #recordings = new WeakMap<object, { startedAt: number; calls: CallRecord[] }>();

  readonly onCall: Observer['onCall'] = ({ exchange, service, method, path }) => {
    const recording = exchange?.holdsAnswer ? this.#recordings.get(exchange.ctx) : undefined;
    if (!recording) return undefined;
    const record: CallRecord = {
      service,
      method,
      path: path || '/',
      start: performance.now() - recording.startedAt,
    };
    recording.calls.push(record);
    return (status, ms) => Object.assign(record, { status, ms });
  };

  async explain(exchange: Exchange, answer: () => Promise<void>): Promise<void> {
    const { ctx } = exchange;
    const recording = { startedAt: performance.now(), calls: [] };
    this.#recordings.set(ctx, recording);
    // A gateway further on must give its answer, not explain it.
    delete ctx.req.headers[EXPLAIN_HEADER];
    exchange.holdsAnswer = true;
    const outcome = await answer().then(
      () => ({ status: ctx.status, failed: ctx.response.get('X-Aggregator-Failed') || undefined }),
      (error: unknown) => {
        const { status, message } = asProblem(error);
        return { status, failed: message };
      },
    );
    if (ctx.headerSent) return;
    for (const name of ctx.res.getHeaderNames()) if (name !== 'set-cookie') ctx.remove(name);
    ctx.status = 200;
    ctx.set('Cache-Control', 'no-store');
    ctx.body = { ...outcome, ms: performance.now() - recording.startedAt, calls: recording.calls };
  }
}
