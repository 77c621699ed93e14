import type { IncomingMessage } from 'node:http';
import {
  context,
  propagation,
  SpanKind,
  SpanStatusCode,
  trace,
  type Context,
  type Span,
} from '@opentelemetry/api';
import type { Observer } from './observer.js';

function endSpan(span: Span, status: number, errorsFrom: number): void {
  span.setAttribute('http.response.status_code', status);
  if (status >= errorsFrom) span.setStatus({ code: SpanStatusCode.ERROR });
  span.end();
}

/** OpenTelemetry spans: one for the request, and one below it for each call. */
export function tracing(): Observer {
  const tracer = trace.getTracer('meldgate');
  const contexts = new WeakMap<IncomingMessage, Context>();
  return {
    onRequest(record) {
      const { method = 'GET', headers } = record.request;
      const active = context.active();
      // An instrumented HTTP server has read the headers already, and its span is the parent.
      const parent = trace.getSpan(active) ? active : propagation.extract(active, headers);
      const span = tracer.startSpan(
        method,
        { kind: SpanKind.SERVER, attributes: { 'http.request.method': method } },
        parent,
      );
      contexts.set(record.request, trace.setSpan(parent, span));
      return (status) => {
        if (record.route)
          span.updateName(`${method} ${record.route}`).setAttribute('meldgate.route', record.route);
        endSpan(span, status, 500);
      };
    },
    onCall({ service, method, headers, exchange }) {
      const parent = exchange && contexts.get(exchange.ctx.req);
      if (!parent) return undefined;
      const attributes = { 'http.request.method': method, 'meldgate.endpoint': service };
      const span = tracer.startSpan(`${method} ${service}`, { kind: SpanKind.CLIENT, attributes }, parent);
      propagation.inject(trace.setSpan(parent, span), headers);
      return (status) => endSpan(span, status, 400);
    },
  };
}
