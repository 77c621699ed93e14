// Habits of real application servers, which cost a careless proxy requests.
import { request } from 'undici';
import { startGateway } from '../rig/gateway.js';
import { pause } from '../rig/wait.js';
import { noneFailed } from './steady-load.js';

const APP = `
def app(environ, start):
    if environ['PATH_INFO'] == '/refuse':
        start('413 Content Too Large', [('Content-Length', '0')])
        return []
    if environ['PATH_INFO'] == '/continue':
        environ['gunicorn.socket'].sendall(b'HTTP/1.1 100 Continue\\r\\n\\r\\n')
    environ['wsgi.input'].read()
    start('200 OK', [('Content-Length', '2')])
    return [b'ok']
`;
const POOLS = 40;
const ROUNDS = 6;

async function startGunicorn(rig, name, flags = []) {
  rig.write(`${name}_app.py`, APP);
  const port = await rig.freePort();
  return rig.serve(`${name}-gunicorn`, port, [
    'gunicorn',
    '-b',
    `127.0.0.1:${port}`,
    ...flags,
    `${name}_app:app`,
  ]);
}

async function post(url, body, expected) {
  try {
    const { statusCode, body: answer } = await request(url, { method: 'POST', body });
    await answer.dump();
    return statusCode === expected ? {} : { failure: String(statusCode) };
  } catch (error) {
    return { failure: error.code };
  }
}

export async function idleConnections(rig) {
  // Only the threaded worker keeps connections open, and it closes them after 2 s.
  const { url: upstream } = await startGunicorn(rig, 'idle', ['--threads', '4']);
  // Each route has its own pool, so each connection really lies idle between two POSTs.
  const routes = Array.from({ length: POOLS }, (_, index) => ({
    name: `r${index}`,
    path: `/r${index}`,
    upstream,
  }));
  const gateway = await startGateway(rig, 'idle', { routes });
  const results = [];
  await Promise.all(
    routes.map(async ({ path }, index) => {
      for (let round = 0; round < ROUNDS; round++) {
        await pause(round === 0 ? index / 1000 : 1.99 + index / 2000);
        results.push(await post(`${gateway.url}${path}/`, 'order', 200));
      }
    }),
  );
  return [noneFailed('No POST fails when they come 2 s apart, as gunicorn closes idle connections', results)];
}

export async function earlyAnswers(rig) {
  const { url: upstream } = await startGunicorn(rig, 'early');
  const gateway = await startGateway(rig, 'early', { routes: [{ name: 'early', upstream }] });
  const upload = Buffer.alloc(8 * 2 ** 20);
  const [refused, continued] = [[], []];
  for (let round = 0; round < 40; round++) {
    refused.push(await post(`${gateway.url}/refuse`, upload, 413));
    continued.push(await post(`${gateway.url}/continue`, 'order', 200));
  }
  return [
    noneFailed('The client gets the 413 with which gunicorn hangs up on an upload of 8 MB', refused),
    noneFailed('A 100 Continue that nobody asked for is skipped', continued),
  ];
}
