import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { aggregating, status } from './support.js';

const withHeaders = (headers, body) => (_seen, response) => response.writeHead(200, headers).end(body);

describe('a part', () => {
  it.each([
    ['gzip', { 'content-encoding': 'gzip' }, gzipSync('{"a":"é€"}')],
    ['deflate', { 'content-encoding': 'deflate' }, deflateSync('{"a":"é€"}')],
    ['raw deflate', { 'content-encoding': 'deflate' }, deflateRawSync('{"a":"é€"}')],
    ['br after gzip', { 'content-encoding': 'GZIP, br' }, brotliCompressSync(gzipSync('{"a":"é€"}'))],
    ['a byte-order mark', {}, '\uFEFF{"a":"é€"}'],
    ['UTF-16', {}, Buffer.from('\uFEFF{"a":"é€"}', 'utf16le')],
    [
      'a charset',
      { 'content-type': 'application/json; charset=windows-1252' },
      Buffer.from('{"a":"\xe9\x80"}', 'latin1'),
    ],
  ])('is read through %s', async (_name, headers, body) => {
    const { ask } = await aggregating({ s: withHeaders(headers, body) });
    expect([(await ask()).text, (await ask('merge')).text]).toEqual(['{"s":{"a":"é€"}}', '{"a":"é€"}']);
  });

  it.each(['keyed', 'list', 'merge'])('keeps its digits and __proto__ in %s', async (strategy) => {
    const body = '{"id":9007199254740993,"price":1.10,"big":1e400,"__proto__":{"x":-0}}';
    const { ask } = await aggregating({ a: body, b: '{}' });
    expect((await ask(strategy)).text).toContain(body);
  });

  it('fails when it is too large, also once decompressed, or damaged', async () => {
    const gzip = { 'content-encoding': 'gzip' };
    const answers = {
      big: 'x'.repeat(2000),
      bomb: withHeaders(gzip, gzipSync(Buffer.alloc(100_000))),
      bad: withHeaders(gzip, 'no'),
    };
    const { ask } = await aggregating(answers, { aggregation: { max_body: '1KB' } });
    const tooLarge = { error: 'The answer of the service is larger than max_body.' };
    expect((await ask()).json()).toEqual({
      big: tooLarge,
      bomb: tooLarge,
      bad: { error: 'The answer of the service could not be read.' },
    });
  });
});

describe('keyed', () => {
  it('has JSON, text, null and errors, in config order', async () => {
    const { ask } = await aggregating({
      z: { a: 1 },
      text: '1},"forged":{',
      empty: status(204),
      gone: status(404, '{"no":1}'),
    });
    const { text, status: code } = await ask();
    expect(text).toBe(
      '{"z":{"a":1},"text":"1},\\"forged\\":{","empty":null,"gone":{"error_from_endpoint":"{\\"no\\":1}","status_code":404}}',
    );
    expect(code).toBe(404);
  });
});

describe('list', () => {
  it('has the good parts', async () => {
    const { ask } = await aggregating({ a: [1], b: status(500), c: 'text' });
    expect((await ask('list')).json()).toEqual([[1], 'text']);
  });
});

describe('merge', () => {
  it('goes by config order, not by arrival', async () => {
    const { ask } = await aggregating({
      slow: () => sleep(50, { k: ['a'], v: 1 }),
      fast: { k: ['b'], v: 2 },
    });
    expect((await ask('merge')).json()).toEqual({ k: ['a', 'b'], v: 2 });
  });

  it('merges deeply, keeps a value over null, and has equal arrays once', async () => {
    const { ask } = await aggregating({
      a: { o: { x: 1, n: 1 }, t: [1] },
      b: { o: { y: 2, n: null }, t: [2] },
      c: { t: [1] },
      d: status(204),
    });
    expect((await ask('merge')).json()).toEqual({ o: { x: 1, n: 1, y: 2 }, t: [1, 2] });
  });

  it('is the strategy of a request that names none, when the config says so', async () => {
    const { url } = await aggregating({ a: { x: 1 }, b: { y: 2 } }, { aggregation: { strategy: 'merge' } });
    expect((await send(`${url}/?aggregator_mode=aggregate`)).json()).toEqual({ x: 1, y: 2 });
  });

  it('replaces arrays when told to', async () => {
    const { ask } = await aggregating({ a: [1], b: [2] }, { aggregation: { arrays: 'replace' } });
    expect((await ask('merge')).json()).toEqual([2]);
  });

  it('lets the later win a clash, and logs it', async () => {
    const { ask, logs } = await aggregating({ a: { data: { x: 1 } }, b: { data: [1] } });
    expect((await ask('merge')).json()).toEqual({ data: [1] });
    await expect.poll(logs).toContainEqual(expect.objectContaining({ level: 'warn', places: ['data'] }));
  });

  it('counts text and too deep JSON as failed', async () => {
    const { ask } = await aggregating({
      a: { x: 1 },
      b: '<html>',
      c: '['.repeat(10_000) + ']'.repeat(10_000),
    });
    const { json, headers } = await ask('merge');
    expect([json(), headers['x-aggregator-failed']]).toEqual([{ x: 1 }, 'b=502, c=502']);
  });
});
