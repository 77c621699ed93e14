import { subscribe, unsubscribe } from 'node:diagnostics_channel';
// A copy of the API sees a host's SDK only if it is no newer than the host's own copy, so this one is old.
import {
  context,
  defaultTextMapGetter,
  defaultTextMapSetter,
  propagation,
  SpanKind,
  SpanStatusCode,
  trace,
  type Attributes,
  type Context,
  type Span,
  type TextMapPropagator,
  type Tracer,
} from 'otel-api-1.4';
import { splitHost } from '../routing/hosts.js';
import { pathOf, type Observer, type RequestRecord } from './observer.js';

/** Where spans go, and how their context travels in headers. */
export interface TraceSink {
  tracer: Tracer;
  propagator: TextMapPropagator;
  close?: () => Promise<void>;
}

/** What undici tells of each request that it is about to send. `headers` alternates names and values. */
interface UndiciMessage {
  request: { origin: string | URL; path: string; headers: unknown };
}

const UNDICI_REQUESTS = 'undici:request:create';
const KNOWN_METHODS = new Set('CONNECT DELETE GET HEAD OPTIONS PATCH POST PUT TRACE'.split(' '));

/** The SDK that the host application has registered. */
export function hostSink(): TraceSink {
  return { tracer: trace.getTracer('meldgate'), propagator: propagation };
}

/** OpenTelemetry spans, by the HTTP semantic conventions: one for the request, and one below it for each call. */
export function tracing({ tracer, propagator, close }: TraceSink = hostSink()): Observer {
  const contexts = new WeakMap<object, Context>();
  /** The calls under way, by the value of their first propagation header. */
  const calls = new Map<unknown, { span: Span; attempts: number; isPathPrivate?: boolean }>();

  function onAttempt(message: unknown): void {
    const { origin, path, headers } = (message as UndiciMessage).request;
    if (calls.size === 0 || !Array.isArray(headers)) return;
    const call = calls.get(headers.find((value) => calls.has(value)));
    if (!call) return;
    dropRepeats(headers, propagator.fields());
    const url = URL.parse(origin.toString());
    if (url && call.span.isRecording())
      call.span.setAttributes(destinationAttributes(url, call.isPathPrivate ? '' : path));
    if (call.attempts++ > 0) call.span.setAttribute('http.request.resend_count', call.attempts - 1);
  }
  subscribe(UNDICI_REQUESTS, onAttempt);

  return {
    onRequest(record) {
      const { method = 'GET', headers } = record.request;
      const active = context.active();
      // An instrumented HTTP server has read the headers already, and its span is the parent.
      const parent = trace.getSpan(active)
        ? active
        : propagator.extract(active, headers, defaultTextMapGetter);
      const attributes = methodAttributes(method);
      const span = tracer.startSpan(nameOf(method), { kind: SpanKind.SERVER, attributes }, parent);
      contexts.set(record, trace.setSpan(parent, span));
      return (status) => {
        if (record.route) span.updateName(`${nameOf(method)} ${record.route}`);
        if (span.isRecording()) span.setAttributes(requestAttributes(record));
        endSpan(span, status, 500);
      };
    },
    onCall(call) {
      const { service, method, isPathPrivate, scope } = call;
      const parent = scope && contexts.get(scope.record);
      if (!parent) return undefined;
      const attributes = { ...methodAttributes(method), 'meldgate.endpoint': service };
      const span = tracer.startSpan(
        `${nameOf(method)} ${service}`,
        { kind: SpanKind.CLIENT, attributes },
        parent,
      );
      const injected: Record<string, string> = {};
      propagator.inject(trace.setSpan(parent, span), injected, defaultTextMapSetter);
      call.headers = Object.assign({}, call.headers, injected);
      const key = Object.values(injected).find((value) => value.includes(span.spanContext().spanId));
      if (key !== undefined) calls.set(key, { span, attempts: 0, isPathPrivate });
      return (status) => {
        calls.delete(key);
        endSpan(span, status, 400);
      };
    },
    async close() {
      unsubscribe(UNDICI_REQUESTS, onAttempt);
      await close?.();
    },
  };
}

/** undici's auto-instrumentation adds its own `traceparent`, and a service that gets two must ignore both. */
function dropRepeats(headers: unknown[], names: readonly string[]): void {
  const seen = new Set<string>();
  for (let at = 0; at < headers.length;) {
    const name = String(headers[at]).toLowerCase();
    if (seen.has(name)) headers.splice(at, 2);
    else at += 2;
    if (names.includes(name)) seen.add(name);
  }
}

function nameOf(method: string): string {
  return KNOWN_METHODS.has(method) ? method : 'HTTP';
}

function methodAttributes(method: string): Attributes {
  if (KNOWN_METHODS.has(method)) return { 'http.request.method': method };
  return { 'http.request.method': '_OTHER', 'http.request.method_original': method };
}

// Queries are left out, as in the log: they may hold a code or a key.

function requestAttributes({ request, exchange, route, id }: RequestRecord): Attributes {
  const client = exchange?.client;
  const host = client && splitHost(client.host, client.protocol === 'https' ? '443' : '80');
  return {
    'url.path': pathOf(request),
    'url.scheme': client?.protocol ?? ('encrypted' in request.socket ? 'https' : 'http'),
    'http.route': exchange && `${exchange.prefix}/*`,
    'server.address': host?.name,
    'server.port': host && Number(host.port),
    'client.address': client?.ip,
    'network.protocol.version': request.httpVersion.replace('2.0', '2'),
    'user_agent.original': request.headers['user-agent'],
    'meldgate.route': route,
    'meldgate.request_id': id,
  };
}

function destinationAttributes({ origin, hostname, port, protocol }: URL, path: string): Attributes {
  return {
    'url.full': origin + path.replace(/\?.*/s, ''),
    'server.address': hostname.replaceAll(/[[\]]/g, ''),
    'server.port': Number(port || (protocol === 'https:' ? 443 : 80)),
  };
}

function endSpan(span: Span, status: number, errorsFrom: number): void {
  span.setAttribute('http.response.status_code', status);
  if (status >= errorsFrom)
    span.setAttribute('error.type', String(status)).setStatus({ code: SpanStatusCode.ERROR });
  span.end();
}
