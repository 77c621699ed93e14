import { describe, expect, it, vi } from 'vitest';
import { freePort } from '../support/servers.js';
import { aggregating, never, status } from './support.js';

describe('the status', () => {
  it.each([
    ['worst', [201, 204], 200],
    ['worst', [200, 404, 500], 500],
    ['partial', [200, 404, 500], 200],
    ['partial', [404, 404], 404],
    ['partial', [404, 403], 503],
    ['partial', [500, 500], 503],
    ['fail', [200, 404], 502],
  ])('under %s with %j is %i', async (policy, statuses, expected) => {
    const answers = Object.fromEntries(statuses.map((code, index) => [`s${index}`, status(code)]));
    const { ask } = await aggregating(answers, { aggregation: { on_failure: policy } });
    const seen = await Promise.all(['keyed', 'list', 'merge'].map((strategy) => ask(strategy)));
    expect(seen.map((answer) => answer.status)).toEqual([expected, expected, expected]);
  });

  it('is by default the worst for keyed, and partial otherwise', async () => {
    const { ask } = await aggregating({ a: {}, b: status(500) });
    expect([(await ask()).status, (await ask('list')).status, (await ask('merge')).status]).toEqual([
      500, 200, 200,
    ]);
  });

  it("is a failed required endpoint's, whose error is the merged answer", async () => {
    const { ask } = await aggregating(
      { a: status(404, '{"why":"gone"}'), b: status(500), c: { x: 1 } },
      {},
      { a: { required: true } },
    );
    const merged = await ask('merge');
    expect([(await ask()).status, merged.status, merged.json()]).toEqual([404, 404, { why: 'gone' }]);
  });
});

describe('an incomplete answer', () => {
  it('names what failed, without an address', async () => {
    const dead = { url: `http://127.0.0.1:${await freePort()}` };
    const { ask } = await aggregating({ a: 1, b: 2, c: never }, {}, { b: dead, c: { timeout: '100ms' } });
    const { status: code, headers, json } = await ask();
    expect([code, json()]).toEqual([
      504,
      {
        a: 1,
        b: { error: 'The service could not be reached.' },
        c: { error: 'The service did not answer in time.' },
      },
    ]);
    expect(headers).toMatchObject({
      'x-aggregator-complete': 'false',
      'x-aggregator-failed': 'b=502, c=504',
      'cache-control': 'no-store',
    });
  });

  it('comes at the deadline, also when a body never ends', async () => {
    const trickle = (_seen, response) => response.writeHead(200).write('[');
    const { ask } = await aggregating(
      { a: trickle },
      { aggregation: { timeout: '100ms' } },
      { a: { timeout: '1h' } },
    );
    expect((await ask()).headers['x-aggregator-failed']).toBe('a=504');
  });

  it('stops at max_calls', async () => {
    const { ask, services } = await aggregating({ a: 1, b: 2 }, { aggregation: { max_calls: 1 } });
    expect([(await ask('list')).headers['x-aggregator-failed'], services.b.calls]).toEqual(['b=503', []]);
  });
});

describe('calls are cancelled', () => {
  function hanging() {
    const responses = [];
    return { responses, answer: (_seen, response) => responses.push(response) && never() };
  }

  it('at the first failure under `fail`', async () => {
    const { responses, answer } = hanging();
    const failLater = (_seen, response) =>
      vi.waitUntil(() => responses.length).then(() => response.writeHead(500).end());
    const { ask } = await aggregating(
      { a: answer, b: failLater },
      { aggregation: { on_failure: 'fail', timeout: '1h' } },
    );
    const { status: code, headers } = await ask();
    expect([code, headers['x-aggregator-failed']]).toEqual([502, 'b=500']);
    await expect.poll(() => responses[0].destroyed).toBe(true);
  });

  it('when the client leaves', async () => {
    const { responses, answer } = hanging();
    const { ask } = await aggregating({ a: answer }, { aggregation: { timeout: '1h' } });
    const leaving = new AbortController();
    const asked = ask('keyed', { signal: leaving.signal }).catch(() => {});
    await vi.waitUntil(() => responses.length);
    leaving.abort();
    await asked;
    await expect.poll(() => responses[0].destroyed).toBe(true);
  });
});
