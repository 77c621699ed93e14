import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { send } from '../support/client.js';
import { folderWith, launch } from '../support/command.js';
import { freePort, serve, service } from '../support/servers.js';

const TRACE_ID = '4bf92f3577b34da6a3ce929d0e0e4736';
const traceparent = `00-${TRACE_ID}-00f067aa0ba902b7-01`;
const pathOf = (name: string) => JSON.stringify(createRequire(import.meta.url).resolve(name));

/** Runs the command for one request, and stops it. `preload` is what a host loads first. */
async function traceOneRequest(env: Record<string, string>, preload = '') {
  let received: string[] = [];
  const upstream = await serve((request, response) => {
    received = request.headersDistinct.traceparent ?? [];
    response.writeHead(500).end();
  });
  const config = {
    server: { listen: '127.0.0.1:0' },
    routes: [{ name: 'site', path: '/app', upstream: upstream.url }],
  };
  const cwd = folderWith({ 'config.yml': JSON.stringify(config), 'preload.cjs': preload });
  const { printed, child, exited } = launch([], {
    cwd,
    env: { NODE_OPTIONS: `--require ${join(cwd, 'preload.cjs')}`, ...env },
  });
  const [url] = await printed(/http:\/\/127\.0\.0\.1:\d+/);
  await send(`${url}/app/things?key=secret`, { headers: { traceparent, 'user-agent': 'probe' } });
  child.kill('SIGTERM');
  return { ...(await exited), received, upstream };
}

/** An SDK that prints its spans, registered through this copy of the API. */
const hostSdk = (api: string) => `
  const api = require(${pathOf(api)});
  const { BasicTracerProvider, SimpleSpanProcessor } = require(${pathOf('@opentelemetry/sdk-trace-base')});
  const print = (spans, done) => {
    for (const span of spans) console.log('span', span.instrumentationScope.name, span.name, span.spanContext().spanId);
    done({ code: 0 });
  };
  api.trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor({ export: print })] }));
  api.propagation.setGlobalPropagator(new (require(${pathOf('@opentelemetry/core')}).W3CTraceContextPropagator)());
`;

it('exports protobuf given the endpoint alone, and sends the last spans at SIGTERM', async () => {
  const collector = await service(() => '');
  const { code } = await traceOneRequest({ OTEL_EXPORTER_OTLP_ENDPOINT: collector.url });
  const [{ url, headers, body }] = collector.calls;
  expect([code, url, headers['content-type']]).toEqual([0, '/v1/traces', 'application/x-protobuf']);
  expect([body.includes(Buffer.from(TRACE_ID, 'hex')), body.includes('GET site')]).toEqual([true, true]);
});

it('follows the other standard variables and the HTTP semantic conventions', async () => {
  const collector = await service(() => ({}));
  const { received, upstream } = await traceOneRequest({
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: `${collector.url}/in`,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_EXPORTER_OTLP_HEADERS: 'x-team=edge',
    OTEL_SERVICE_NAME: 'front-door',
  });
  expect(collector.calls[0]).toMatchObject({ url: '/in', headers: { 'x-team': 'edge' } });
  const batches = collector.calls.flatMap(({ body }) => JSON.parse(String(body)).resourceSpans);
  const attributesOf = ({ attributes }) =>
    Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
  const spans = batches.flatMap(({ scopeSpans }) => scopeSpans[0].spans);
  const [server, client] = [2, 3].map((kind) => spans.find((span) => span.kind === kind));
  expect(attributesOf(batches[0].resource)['service.name']).toBe('front-door');
  const common = {
    'http.request.method': 'GET',
    'http.response.status_code': 500,
    'error.type': '500',
    'server.address': '127.0.0.1',
  };
  expect(attributesOf(server)).toMatchObject({
    ...common,
    'url.path': '/app/things',
    'url.scheme': 'http',
    'http.route': '/app/*',
    'client.address': '127.0.0.1',
    'user_agent.original': 'probe',
  });
  expect(attributesOf(client)).toMatchObject({
    ...common,
    'url.full': `${upstream.url}/things`,
    'server.port': upstream.port,
  });
  expect([server.parentSpanId, client.parentSpanId]).toEqual(['00f067aa0ba902b7', server.spanId]);
  expect(received).toEqual([`00-${TRACE_ID}-${client.spanId}-01`]);
  expect(JSON.stringify(batches)).not.toContain('secret');
});

it('says when the collector is away, and still ends', async () => {
  const { code, stdout } = await traceOneRequest({
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await freePort()}`,
    OTEL_EXPORTER_OTLP_TIMEOUT: '200',
  });
  expect([code, stdout]).toEqual([0, expect.stringContaining("traces can't be exported")]);
});

it("gives spans to a host's SDK on API 1.8", async () => {
  const { stdout, received } = await traceOneRequest({}, hostSdk('otel-api-1.8'));
  expect(stdout.match(/^span meldgate GET site/gm)).toHaveLength(2);
  expect(stdout).toContain(`span meldgate GET site ${received[0].split('-')[2]}`);
});

it('sends one traceparent under auto-instrumentation', async () => {
  const { stdout, received } = await traceOneRequest(
    {},
    `${hostSdk('@opentelemetry/api')}
    api.context.setGlobalContextManager(new (require(${pathOf('@opentelemetry/context-async-hooks')}).AsyncLocalStorageContextManager)());
    new (require(${pathOf('@opentelemetry/instrumentation-http')}).HttpInstrumentation)();
    new (require(${pathOf('@opentelemetry/instrumentation-undici')}).UndiciInstrumentation)();
    require('node:http');`,
  );
  expect(stdout).toMatch(/^span @opentelemetry\/instrumentation-undici/m);
  expect(received).toEqual([expect.stringContaining(TRACE_ID)]);
  expect(stdout).toContain(`span meldgate GET site ${received[0].split('-')[2]}`);
});
