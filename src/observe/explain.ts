import type { Exchange } from '../http/exchange.js';
import { asProblem } from '../http/problem.js';
import type { CacheRead, CacheResult, Observer } from './observer.js';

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
  /** On a route with a cache. Anything but `miss` was answered without a call. */
  cache?: CacheResult;
}

interface Recording {
  startedAt: number;
  calls: CallRecord[];
}

/** Records the calls of the requests that ask for it. */
export class Explainer implements Observer {
  readonly #recordings = new WeakMap<object, Recording>();

  readonly onCall: Observer['onCall'] = ({ exchange, service, method, path, cache }) => {
    const recording = this.#recordingOf(exchange);
    // The request does not wait for a refresh.
    if (!recording || cache === 'refresh') return undefined;
    const record: CallRecord = {
      service,
      method,
      path: path || '/',
      start: performance.now() - recording.startedAt,
      cache,
    };
    recording.calls.push(record);
    return (status, ms) => Object.assign(record, { status, ms });
  };

  onCacheRead({ exchange, service, method, path, result, status, ms }: CacheRead): void {
    const recording = this.#recordingOf(exchange);
    // These two made a call, which is recorded already.
    if (!recording || result === 'miss' || result === 'revalidated') return;
    const start = performance.now() - ms - recording.startedAt;
    recording.calls.push({ service, method, path: path || '/', start, ms, status, cache: result });
  }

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

  #recordingOf(exchange: Exchange | undefined): Recording | undefined {
    return exchange?.holdsAnswer ? this.#recordings.get(exchange.ctx) : undefined;
  }
}
