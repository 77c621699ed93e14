import { brotliCompressSync, constants, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { arrayOf, MB, onSmallHeap } from './support.js';

const INSIDE = 31 * MB;
const NO_ROOM = 'needs more memory than the gateway has';
const ROW = '{"id":12345,"title":"A kettle for two, in blue","price":12.25,"open":true}';
const WITH_A_JOIN = { strategy: 'merge', joins: [{ from: 'key', into: 'it', endpoint: 'a', get: '/{key}' }] };
const by = (strategy: string) => `/?aggregator_strategy=${strategy}`;

describe('past the edge', () => {
  it('a request body gets 413, and no service is called', async () => {
    const { ask, calls } = await onSmallHeap(() => 1);
    const declared = await ask('/', { method: 'POST', headers: { 'content-length': 32 * MB + 1 } });
    const chunked = await ask('/', {
      method: 'POST',
      headers: { 'transfer-encoding': 'chunked' },
      body: Buffer.alloc(32 * MB + 1),
    });
    for (const { status, text } of [declared, chunked])
      expect([status, text]).toEqual([413, expect.stringContaining('larger than 33554432 bytes')]);
    expect(calls).toEqual([]);
    expect((await ask('/', { method: 'POST', body: Buffer.alloc(32 * MB) })).text).toBe('{"a":1}');
  });

  it.each<[string, (bytes: Buffer) => Buffer]>([
    ['identity', (bytes) => bytes],
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['br', (bytes) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } })],
  ])('a part fails, in %s', async (coding, encode) => {
    const body = encode(Buffer.alloc(32 * MB + 1, ' '));
    const { ask } = await onSmallHeap((_seen, response) =>
      response.setHeader('content-encoding', coding).end(body),
    );
    const { status, json } = await ask('/');
    expect([status, json().a.error]).toEqual([502, expect.stringContaining('larger than max_body')]);
  });

  it('nested JSON fails in merge', async () => {
    const nested = (depth: number) => '['.repeat(depth) + ']'.repeat(depth);
    const { ask } = await onSmallHeap(({ url }) => nested(Number(url.slice(1))), undefined, {
      strategy: 'merge',
    });
    expect((await ask('/256')).text).toBe(nested(256));
    for (const depth of [257, INSIDE / 2])
      expect((await ask(`/${depth}`)).text).toContain('nested more than 256 deep');
  });
});

describe('inside max_body', () => {
  it.each<[string, () => string]>([
    ['rows', () => arrayOf(ROW, INSIDE)],
    ['empty objects', () => arrayOf('{}', INSIDE)],
    ['numbers with digits to keep', () => arrayOf('1.0', INSIDE)],
  ])('%s are spliced whole, also in merge', async (_shape, write) => {
    const body = write();
    const { ask } = await onSmallHeap(() => body);
    expect((await ask(by('keyed'))).text === `{"a":${body}}`).toBe(true);
    expect((await ask(by('list'))).text === `[${body}]`).toBe(true);
    expect((await ask(by('merge'))).text === body).toBe(true);
  });

  it.each<[string, () => string]>([
    ['a wide string', () => `"€${'x'.repeat(INSIDE)}"`],
    ['rows', () => arrayOf(ROW, 10 * MB)],
    ['empty objects', () => arrayOf('{}', 1.4 * MB)],
    ['numbers with digits to keep', () => `["€",${arrayOf('1.0', 2.7 * MB)}]`],
    ['sparse keys', () => arrayOf('{"30":1}', 3.9 * MB)],
    [
      'keys that all differ',
      () => `{${Array.from({ length: 590_000 }, (_, key) => `"k${key}":1.0`).join()}}`,
    ],
  ])('what joins must parse is taken while there is room: %s', async (_shape, write) => {
    const body = write();
    const { text } = await (await onSmallHeap(() => body, undefined, WITH_A_JOIN)).ask('/');
    expect(text === body, text.slice(0, 200)).toBe(true);
  });

  it.each(['{}', '{"30":1}'])('what joins must parse fails when there is none: %s', async (item) => {
    const body = arrayOf(item, INSIDE);
    const { text, headers } = await (await onSmallHeap(() => body, undefined, WITH_A_JOIN)).ask('/');
    expect([headers['x-aggregator-failed'], text]).toEqual(['a=502', expect.stringContaining(NO_ROOM)]);
  });

  it('brackets that never close are text', async () => {
    const body = '['.repeat(INSIDE);
    const { ask } = await onSmallHeap(() => body);
    expect((await ask('/')).text === `{"a":"${body}"}`).toBe(true);
  });

  it.each([200, 500])(
    'control characters fail, as each takes six in JSON, under status %i',
    async (status) => {
      const { ask } = await onSmallHeap((_seen, response) =>
        response.writeHead(status).end(Buffer.alloc(INSIDE, 1)),
      );
      expect((await ask('/')).json().a.error).toContain(NO_ROOM);
    },
  );

  it('the parts of one request share the room', async () => {
    const body = Buffer.from(`"€${'x'.repeat(INSIDE)}"`);
    const { ask } = await onSmallHeap(() => body, { a: {}, b: {}, c: {} });
    const { status, headers, json } = await ask(by('list'));
    // The order in which they arrive decides whether one fails or two.
    expect(headers['x-aggregator-failed']).toMatch(/^\w=502(, \w=502)?$/);
    expect([status, json().length + headers['x-aggregator-failed'].split(',').length]).toEqual([200, 3]);
  });
});
