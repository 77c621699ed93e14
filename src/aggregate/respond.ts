import { setCompressedBody } from '../http/compress.js';
import { HttpProblem } from '../http/problem.js';
import { isJsonText } from '../json/validate.js';
import type { FanOut } from './fan-out.js';
import type { Part } from './part.js';

/** An identifier as a header token: anything else in it is percent-encoded. */
function asToken(identifier: string): string {
  if (/^[\w.-]+$/.test(identifier)) return identifier;
  return encodeURIComponent(identifier.toWellFormed()).replaceAll('(', '%28').replaceAll(')', '%29');
}

/** The headers that say how complete an answer is and where its time went. */
function reportOn({ failures, timings, exchange }: FanOut): Record<string, string> {
  const durations = [...timings].map(
    ([{ identifier }, { start, end }]) => `${asToken(identifier)};dur=${(end - start).toFixed(1)}`,
  );
  const headers: Record<string, string> = {
    'X-Aggregator-Complete': String(failures.size === 0),
    'Server-Timing': durations.join(', '),
  };
  if (failures.size > 0) {
    const inOrder = [...new Set([...timings.keys(), ...failures.keys()])].filter((endpoint) =>
      failures.has(endpoint),
    );
    headers['X-Aggregator-Failed'] = inOrder
      .map((endpoint) => `${asToken(endpoint.identifier)}=${failures.get(endpoint)}`)
      .join(', ');
    headers['Cache-Control'] = 'no-store';
  } else if (exchange.identity) {
    headers['Cache-Control'] = 'private';
  }
  return headers;
}

export async function sendAggregate(fanOut: FanOut, status: number, json: string): Promise<void> {
  const { ctx, holdsAnswer } = fanOut.exchange;
  const { res } = ctx;
  ctx.status = status;
  for (const [name, value] of Object.entries(reportOn(fanOut))) res.setHeader(name, value);
  res.setHeader('Content-Type', 'application/json');
  await setCompressedBody(ctx, json);
  if (holdsAnswer) return;
  ctx.respond = false;
  res.end(ctx.body);
}

/** Answers for an aggregate that has nothing to show: with the deciding service's own JSON error, if there is one. */
export function sendFailure(fanOut: FanOut, status: number, causes: readonly Part[]): Promise<void> {
  const own = fanOut.fatalPart
    ? undefined
    : causes.find((part) => part.status === status && isJsonText(part.text));
  if (own) return sendAggregate(fanOut, status, own.text);
  const reasons = causes.map(
    (part) => `${part.endpoint.identifier}: ${part.error ?? `The status was ${part.status}.`}`,
  );
  throw new HttpProblem(status, reasons.join(' '), { headers: reportOn(fanOut) });
}
