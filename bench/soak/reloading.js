// What a reload must keep, and what it must stop.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { WebSocket } from 'ws';
import { figure } from '../rig/figures.js';
import { startGateway } from '../rig/gateway.js';
import { startService } from '../rig/service.js';
import { pause, waitFor } from '../rig/wait.js';
import { get } from './requests.js';
import { noneFailed, SteadyLoad } from './steady-load.js';

const DOCUMENT = JSON.stringify({
  openapi: '3.1.0',
  info: { title: 'Echo', version: '1' },
  paths: {
    '/echo': {
      get: { responses: { 200: { description: 'The echo', content: { 'application/json': {} } } } },
    },
  },
});
const RELOADS = 10;

/** A gateway with a federated route, whose document comes from a server that follows `source.mode`. */
async function startFederated(rig, name) {
  const source = { mode: 'good', requests: 0 };
  const server = createServer((_request, response) => {
    source.requests++;
    if (source.mode !== 'hang') response.writeHead(source.mode === 'good' ? 200 : 500).end(DOCUMENT);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { url } = await startService(rig, `${name}-service`);
  const openapi = `http://127.0.0.1:${server.address().port}/openapi.json`;
  const gateway = await startGateway(rig, name, {
    logging: { level: 'info' },
    routes: [
      { name: 'sockets', path: '/live', upstream: url },
      {
        name: 'api',
        aggregate_endpoints: [{ identifier: 'echo', url, openapi }],
        aggregation: { always: true, strategy: 'merge', openapi_refresh: '250ms' },
      },
    ],
  });
  const reloads = () => gateway.output().match(/config reloaded/g)?.length ?? 0;
  async function reload() {
    const before = reloads();
    gateway.signal('SIGHUP');
    if (!(await waitFor(() => reloads() > before, { seconds: 10 }))) throw new Error('No reload in 10 s');
  }
  return { gateway, source, reload };
}

export async function lostDocuments(rig) {
  const { gateway, source, reload } = await startFederated(rig, 'documents');
  const load = new SteadyLoad(gateway.url, Array.from({ length: 4 }), [get]);
  await waitFor(() => load.results.length > 20, { seconds: 10 });
  const from = performance.now();
  for (const mode of ['error', 'hang']) {
    source.mode = mode;
    await reload();
    await pause(2);
  }
  const results = await load.stop();
  const slowest = Math.max(...results.filter(({ sentAt }) => sentAt > from).map(({ ms }) => ms));
  return [
    noneFailed("No request fails through reloads while a document's URL answers 500, or hangs", results),
    { claim: 'None waits a second for it', seen: `at most ${figure(slowest)} ms`, holds: slowest < 1000 },
  ];
}

export async function retiredPolling(rig) {
  const { gateway, source, reload } = await startFederated(rig, 'polling');
  async function countPolls() {
    const before = source.requests;
    await pause(3);
    return source.requests - before;
  }
  await waitFor(() => source.requests > 1, { seconds: 10 });
  const before = await countPolls();
  const sockets = [];
  for (let round = 0; round < RELOADS; round++) {
    sockets.push(new WebSocket(`${gateway.url}/live/`).on('error', () => {}));
    await once(sockets.at(-1), 'open');
    await reload();
  }
  const after = await countPolls();
  const open = sockets.filter(({ readyState }) => readyState === WebSocket.OPEN).length;
  return [
    {
      claim: `Polling is the same after ${RELOADS} reloads with a WebSocket open through each`,
      seen: `${before} polls in 3 s before, ${after} after; ${open} WebSockets open`,
      holds: open === RELOADS && after > 0 && after <= before * 1.5,
    },
  ];
}
