import { createServer } from 'node:http';
import { expect, it } from 'vitest';
import { WebSocketServer } from 'ws';
import { listen, service, SESSION_KEY } from '../support/servers.js';
import { runProgram } from './support.js';

it('leaves no handle open after close()', async () => {
  const sockets = createServer();
  new WebSocketServer({ server: sockets }).on('connection', (socket) => socket.send('hello'));
  const document = { paths: { '/x': { get: { responses: { 200: { description: 'X' } } } } } };
  const documented = await service(({ url }) => (url === '/openapi.json' ? document : { from: 'service' }));
  const broken = await service((_seen, response) => void response.writeHead(503).end());
  const config = {
    server: {
      listen: '127.0.0.1:0',
      admin_listen: '127.0.0.1:0',
      session_key: SESSION_KEY,
      shutdown_timeout: '100ms',
    },
    logging: { level: 'fatal' },
    routes: [
      { name: 'socket', path: '/socket', upstream: (await listen(sockets)).url },
      { name: 'handler', path: '/handler', upstream: 'service:hello' },
      {
        name: 'api',
        auth: { basic_auth: { username: 'ada', password: 'pw' } },
        rate_limit: { requests: 100, per: '1h' },
        aggregation: { always: true, strategy: 'merge' },
        aggregate_endpoints: [
          { identifier: 'documented', url: documented.url, openapi: '/openapi.json' },
          { identifier: 'broken', url: broken.url, openapi: '/openapi.json' },
        ],
      },
    ],
  };
  const { stdout } = await runProgram(`
    import { once } from 'node:events';
    import { get } from 'node:http';
    import { text } from 'node:stream/consumers';
    import { setImmediate } from 'node:timers/promises';
    import { createGateway } from 'meldgate';
    import { WebSocket } from 'ws';

    const config = ${JSON.stringify(config)};
    const gateway = await createGateway(config);
    gateway.register('hello', (ctx) => (ctx.body = 'handler'));
    const url = await gateway.listen();
    const read = async (path) => text((await once(get(url + path, { auth: 'ada:pw' }), 'response'))[0]);
    const socket = new WebSocket(url + '/socket');
    const seen = [String((await once(socket, 'message'))[0])];
    await gateway.reload(config);
    seen.push(await read('/x'), await read('/handler'));
    await Promise.all([gateway.close(), once(socket, 'close')]);
    // A timer would only delay the exit, so it is looked for.
    await setImmediate();
    const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout');
    console.log(JSON.stringify({ seen, timers }));
  `);
  expect(JSON.parse(stdout)).toEqual({ seen: ['hello', '{"from":"service"}', 'handler'], timers: [] });
});
