import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { hashSync } from 'bcryptjs';
import { build } from 'esbuild';
import { describe, expect, it, onTestFinished } from 'vitest';
import { likes } from '../graphql/services.js';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { service } from '../support/servers.js';
import { ROOT } from './support.js';

const HOST = `
  import { createGateway, defineOperation, defineService } from './dist/index.js';
  const [graph, users, password] = process.argv.slice(2);
  const body = { type: 'object', required: ['name'] };
  const add = defineOperation({ method: 'POST', path: '/things', body, responses: { 201: { description: 'Added' } } }, () => ({ status: 201 }));
  createGateway({
    server: { listen: '127.0.0.1:0', session_key: 'a key for tests, long enough to pass' },
    logging: { level: 'error' },
    routes: [
      { name: 'graph', path: '/graphql', graphql: { services: [graph] } },
      { name: 'api', path: '/api', aggregation: { always: true }, aggregate_endpoints: [{ identifier: 'users', url: users, openapi: '/openapi.json' }] },
      { name: 'own', path: '/own', upstream: defineService({ operations: [add] }), auth: { basic_auth: { username: 'ada', password } } },
    ],
  }).then((gateway) => gateway.listen()).then(console.log);`;

/** CommonJS packages in an ES module bundle need a `require`, as the manual says. */
const BANNER =
  "import { createRequire as makeRequire } from 'node:module'; const require = makeRequire(import.meta.url);";

describe('an application that is bundled with esbuild', () => {
  it.each(['cjs', 'esm'] as const)(
    'serves every page from one %s file',
    { timeout: 90_000 },
    async (format) => {
      const cwd = folderWith({});
      const outfile = join(cwd, format === 'cjs' ? 'app.cjs' : 'app.mjs');
      const banner = { js: format === 'esm' ? BANNER : '' };
      const stdin = { contents: HOST, resolveDir: ROOT };
      await build({ stdin, outfile, format, banner, bundle: true, platform: 'node', logLevel: 'silent' });

      const document = {
        openapi: '3.1.0',
        paths: { '/users': { get: { responses: { 200: { description: 'OK' } } } } },
      };
      const args = [(await likes()).url, (await service(() => document)).url, hashSync('secret', 4)];
      const env = { ...process.env, NODE_PATH: undefined };
      const app = spawn(process.execPath, [outfile, ...args], {
        cwd,
        env,
        stdio: ['ignore', 'pipe', 'inherit'],
      });
      onTestFinished(() => void app.kill());
      const url = String(await Promise.race([once(app.stdout, 'data'), once(app, 'exit')])).trim();
      const open = (path: string, headers = {}) =>
        send(url + path, { headers: { accept: 'text/html,*/*', ...headers } });

      expect(await open('/nowhere')).toMatchObject({ status: 404, text: expect.stringContaining('<h1>') });
      expect(await open('/own/things')).toMatchObject({
        status: 401,
        text: expect.stringContaining('<form'),
      });
      expect((await open('/graphql')).text).toContain('playground=app.js');
      expect((await open('/graphql?playground=app.js')).text).toContain('GraphiQL');
      expect((await open('/graphql?query={totalLikes}')).json()).toEqual({ data: { totalLikes: 60 } });
      expect(Object.keys((await open('/api/_gateway/openapi.json')).json().paths)).toEqual(['/users']);
      for (const path of ['status', 'docs', 'docs/page.js', 'docs/swagger-ui.js'])
        expect((await open(`/api/_gateway/${path}`)).status).toBe(200);
      const request = { method: 'POST', auth: 'ada:secret', headers: { 'content-type': 'application/json' } };
      expect((await send(`${url}/own/things`, { ...request, body: '{}' })).status).toBe(400);
      expect((await send(`${url}/own/things`, { ...request, body: '{"name":1}' })).status).toBe(201);
    },
  );
});
