import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { startRoute } from '../support/servers.js';
import { labelled, post, request } from './services.js';

async function start(route = {}) {
  const { url: fallback, calls } = await labelled('ok');
  const { url } = await startRoute({ path: '/rpc', jsonrpc: { fallback }, ...route });
  return { url: `${url}/rpc`, calls };
}

describe('bad JSON-RPC', () => {
  it.each([
    ['broken JSON', '{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]', -32_700, null],
    [
      'a batch that breaks off',
      `[${JSON.stringify(request('m'))}, {"jsonrpc": "2.0", "method"]`,
      -32_700,
      null,
    ],
    ['no body', '', -32_700, null],
    [
      'bytes that are not UTF-8',
      Buffer.from('{"jsonrpc":"2.0","method":"\xff","id":1}', 'latin1'),
      -32_700,
      null,
    ],
    ['an empty batch', [], -32_600, null],
    ['a batch of 101', Array(101).fill(request('m')), -32_600, null],
    ['deep nesting', '['.repeat(100_000), -32_600, null],
    ['a bare null', 'null', -32_600, null],
    ['a method that is a number', { jsonrpc: '2.0', method: 1, params: 'bar' }, -32_600, null],
    ['no version', { method: 'm', id: 5 }, -32_600, 5],
    ['params that are a string', request('m', 'bar', 5), -32_600, 5],
    ['an id that is an object', request('m', [], {}), -32_600, null],
  ])('%s', async (_title, message, code, id) => {
    const { url, calls } = await start();
    const answer = await post(url, message);
    expect(answer.status).toBe(200);
    expect(answer.json()).toMatchObject({ jsonrpc: '2.0', error: { code }, id });
    expect(calls).toEqual([]);
  });

  it('refuses the bad members of a batch one by one', async () => {
    const { url } = await start();
    const answer = await post(url, [1, request('m'), { foo: 'boo' }, [request('m')]]);
    expect(answer.json().map(({ result, error }) => result ?? error.code)).toEqual([
      -32_600,
      'ok',
      -32_600,
      -32_600,
    ]);
  });

  it.each([[[1]], [[1, 2, 3]]])('answers the batch %j with a list of errors', async (batch) => {
    const { url } = await start();
    expect((await post(url, batch)).json()).toMatchObject(
      batch.map(() => ({ error: { code: -32_600 }, id: null })),
    );
  });

  it('takes a batch of 100, but makes no more than max_calls calls', async () => {
    const { url, calls } = await start({ aggregation: { max_calls: 3 } });
    const responses = (await post(url, Array(100).fill(request('m')))).json();
    expect(responses.filter(({ error }) => error?.message.includes('max_calls'))).toHaveLength(97);
    expect(calls).toHaveLength(3);
  });

  it('holds no more than max_body of answers for one batch', async () => {
    const { url } = await start({ aggregation: { max_body: 100 } });
    const responses = (await post(url, Array(5).fill(request('m')))).json();
    expect(responses.filter(({ result }) => result === 'ok')).toHaveLength(2);
    expect(responses.filter(({ error }) => error?.message.includes('max_body'))).toHaveLength(3);
  });
});

describe('bad HTTP', () => {
  it('is refused before any call', async () => {
    const { url, calls } = await start();
    const body = JSON.stringify(request('m'));
    const json = { 'content-type': 'application/json' };
    expect((await post(url, '', { 'content-length': 2 ** 20 + 1 })).status).toBe(413);
    for (const type of ['text/plain', 'text/plain; application/json', 'application/x-www-form-urlencoded']) {
      expect((await post(url, body, { 'content-type': type })).status).toBe(415);
    }
    expect((await send(url, { method: 'POST', body })).status).toBe(415);
    expect((await post(url, body, { 'content-encoding': 'gzip' })).status).toBe(415);
    for (const below of ['/public', '//']) expect((await post(url + below, body)).status).toBe(404);
    expect(await send(url)).toMatchObject({ status: 405, headers: { allow: 'POST, OPTIONS' } });
    const headers = { ...json, 'content-length': body.length };
    expect((await send(url, { method: 'OPTIONS', headers, body })).status).toBe(204);
    expect(calls).toEqual([]);
    expect(
      (await post(`${url}/`, body, { 'content-type': 'application/json; charset=UTF-8' })).json().result,
    ).toBe('ok');
  });
});
