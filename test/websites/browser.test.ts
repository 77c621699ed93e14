import { createServer } from 'node:http';
import { expect, it, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { startBrowser } from '../support/browser.js';
import { describeWith } from '../support/needs.js';
import { listen, serve, startRoute } from '../support/servers.js';
import { ADA, signInAt, TLS } from './support.js';

// On a busy machine, starting a browser takes most of a test's usual time.
vi.setConfig({ testTimeout: 120_000 });

const auth = { basic_auth: [ADA] };

describeWith(['chromium'], 'in one browser', () => {
  it('twenty event streams, a fetch and a WebSocket work at once', async () => {
    let openStreams = 0;
    const server = createServer(({ url }, response) => {
      if (url !== '/events')
        return void response.setHeader('content-type', 'text/html').end('<h1>The site</h1>');
      openStreams++;
      response.once('close', () => openStreams--);
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: event\n\n');
    });
    new WebSocketServer({ server }).on('connection', (socket) => socket.send('message'));
    const { url } = await startRoute({ upstream: (await listen(server)).url, compress: true, auth }, TLS);
    const { page } = await startBrowser({ ignoreHTTPSErrors: true });
    await signInAt(page, url);
    await page.getByRole('heading', { name: 'The site' }).waitFor();

    const results = await page.evaluate(`(async () => {
      const first = (source) => new Promise((resolve) => (source.onmessage = ({ data }) => resolve(data)));
      window.sources = Array.from({ length: 20 }, () => new EventSource('/events'));
      const events = await Promise.all(sources.map(first));
      const { status } = await fetch('/data');
      return [events, status, await first(new WebSocket('wss://' + location.host))];
    })()`);
    expect([results, openStreams]).toEqual([[Array(20).fill('event'), 200, 'message'], 20]);
    await page.close();
    await expect.poll(() => openStreams, { timeout: 20_000 }).toBe(0);
  });

  // Over plain HTTP, because Chromium caches nothing from a site whose certificate it does not trust.
  it('a page with only Last-Modified is not shown from the cache after a logout', async () => {
    const upstream = await serve((_request, response) => {
      const headers = { 'content-type': 'text/html', 'last-modified': new Date(0).toUTCString() };
      response.writeHead(200, headers).end('<h1>Private</h1>');
    });
    const { url } = await startRoute({ upstream: upstream.url, auth });
    const { page } = await startBrowser();
    await signInAt(page, `${url}/page`);
    await page.getByRole('heading', { name: 'Private' }).waitFor();
    await page.goto(`${url}/_gateway/logout`);
    await page.getByRole('button', { name: 'Sign out' }).click();
    await page.getByRole('status').waitFor();
    expect((await page.goto(`${url}/page`))!.status()).toBe(401);
    await page.getByLabel('Username').waitFor();
  });
});
