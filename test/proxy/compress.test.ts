import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { buffer, text } from 'node:stream/consumers';
import {
  brotliDecompressSync,
  createBrotliDecompress,
  createGunzip,
  gunzipSync,
  inflateSync,
} from 'node:zlib';
import { expect, it } from 'vitest';
import { open, send } from '../support/client.js';
import { serve, startRoute } from '../support/servers.js';

const PAGE = '<p>Hello</p>'.repeat(100);
const GZIP = { 'accept-encoding': 'gzip' };

async function startSite(
  { status = 200, body = PAGE, ...headers }: Record<string, string | number> = {},
  compress = true,
) {
  const upstream = await serve((_request, response) => {
    const length = String(body).length;
    response
      .writeHead(Number(status), { 'content-type': 'text/html', 'content-length': length, ...headers })
      .end(body);
  });
  return startRoute({ upstream: upstream.url, compress });
}

async function startStream(type: string, encoding = 'gzip') {
  let source!: ServerResponse;
  const upstream = await serve((_request, response) => {
    source = response.writeHead(200, { 'content-type': type });
    source.flushHeaders();
  });
  const { url } = await startRoute({ upstream: upstream.url, compress: true });
  const client = await open(url, { headers: { 'accept-encoding': encoding } });
  return { client, source };
}

it.each([
  ['gzip', gunzipSync],
  ['br', brotliDecompressSync],
  ['deflate', inflateSync],
])('text is sent with %s', async (encoding, decode) => {
  const { url } = await startSite({ etag: '"1"', vary: 'Cookie', 'accept-ranges': 'bytes' });
  const { headers, bytes } = await send(url, { headers: { 'accept-encoding': encoding } });
  expect(String(decode(bytes))).toBe(PAGE);
  expect(headers).toMatchObject({
    'content-encoding': encoding,
    etag: 'W/"1"',
    vary: 'Cookie, Accept-Encoding',
  });
  expect(headers).not.toHaveProperty('accept-ranges');
});

it.each([
  ['a range', { status: 206, 'content-range': 'bytes 0-1199/5000' }, GZIP],
  ['a whole answer to a Range request', {}, { ...GZIP, range: 'bytes=0-' }],
  ['what is encoded already', { 'content-encoding': 'zstd' }, GZIP],
  ['no-transform', { 'cache-control': 'public, no-transform' }, GZIP],
  ['an image', { 'content-type': 'image/png' }, GZIP],
  ['a short text', { body: 'short' }, GZIP],
  ['text for a client that did not ask', {}, {}],
  ['text for a client that refuses', {}, { 'accept-encoding': 'gzip;q=0' }],
])('%s stays as it is', async (_name, site: Record<string, string | number>, headers) => {
  const answer = await send((await startSite({ etag: '"1"', ...site })).url, { headers });
  expect(answer.text).toBe(site.body ?? PAGE);
  expect(answer.headers).toMatchObject({ etag: '"1"', 'content-length': String(answer.text.length) });
  expect(answer.headers['content-encoding']).toBe(site['content-encoding']);
});

it('nothing is compressed without the key', async () => {
  expect((await send((await startSite({}, false)).url, { headers: GZIP })).text).toBe(PAGE);
});

it('a HEAD and a 304 have no body, and say that the response varies', async () => {
  const head = await send((await startSite()).url, { method: 'HEAD', headers: GZIP });
  const unchanged = await send((await startSite({ status: 304 })).url, { headers: GZIP });
  expect([head, unchanged]).toMatchObject(
    [200, 304].map((status) => ({ status, text: '', headers: { vary: 'Accept-Encoding' } })),
  );
});

it('an event stream is neither compressed nor held back', async () => {
  const { client, source } = await startStream('text/event-stream; charset=utf-8');
  source.write('data: 1\n\n');
  expect(String(await once(client, 'data'))).toBe('data: 1\n\n');
});

it.each([
  ['gzip', createGunzip],
  ['br', createBrotliDecompress],
])('each piece of another stream arrives at once through %s', async (encoding, createDecoder) => {
  const { client, source } = await startStream('application/x-ndjson', encoding);
  const lines = client.pipe(createDecoder());
  for (const line of ['{"a":1}\n', '{"a":2}\n']) {
    source.write(line);
    expect(String(await once(lines, 'data'))).toBe(line);
  }
  source.end();
  await once(lines, 'end');
});

it('the client is cut off when the upstream breaks off, and the upstream when the client leaves', async () => {
  const broken = await startStream('text/html');
  broken.source.write('half', () => broken.source.destroy());
  await expect(buffer(broken.client)).rejects.toThrow(/aborted|INTERNAL_ERROR/);

  const left = await startStream('text/html');
  left.client.destroy();
  await once(left.source, 'close');
});

it('middleware sees the body before it is compressed', async () => {
  const { url, gateway } = await startSite();
  gateway.use(async (ctx, next) => {
    await next();
    ctx.body = (await text(ctx.body as AsyncIterable<Buffer>)).toUpperCase();
  });
  expect(String(gunzipSync((await send(url, { headers: GZIP })).bytes))).toBe(PAGE.toUpperCase());
});
