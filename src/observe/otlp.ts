import { setTimeout as sleep } from 'node:timers/promises';
import { W3CTraceContextPropagator } from '@opentelemetry/core';
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from '@opentelemetry/resources';
import { BasicTracerProvider, BatchSpanProcessor, type SpanExporter } from '@opentelemetry/sdk-trace-base';
import { describeError } from '../http/problem.js';
import type { Log } from './log.js';
import type { TraceSink } from './tracing.js';

/** How long a collector may hold up the end of the process. */
const FLUSH_MS = 2000;

/** Exports spans as OpenTelemetry's standard variables say. It registers nothing globally. */
export async function otlpSink(log: Log): Promise<TraceSink> {
  const provider = new BasicTracerProvider({
    resource: defaultResource()
      .merge(resourceFromAttributes({ 'service.name': 'meldgate', 'process.pid': process.pid }))
      .merge(detectResources({ detectors: [envDetector] })),
    spanProcessors: [new BatchSpanProcessor(reportingFailures(await openExporter(log), log))],
  });
  return {
    tracer: provider.getTracer('meldgate'),
    propagator: new W3CTraceContextPropagator(),
    // A failed export has been logged already.
    close: () =>
      Promise.race([provider.shutdown().catch(() => {}), sleep(FLUSH_MS, undefined, { ref: false })]),
  };
}

async function openExporter(log: Log): Promise<SpanExporter> {
  const { OTEL_EXPORTER_OTLP_TRACES_PROTOCOL: forTraces, OTEL_EXPORTER_OTLP_PROTOCOL: forAll } = process.env;
  const protocol = forTraces || forAll || 'http/protobuf';
  if (protocol === 'http/json')
    return new (await import('@opentelemetry/exporter-trace-otlp-http')).OTLPTraceExporter();
  if (protocol !== 'http/protobuf') {
    log.warn(
      `traces are sent as http/protobuf, since ${protocol} is not supported; use the collector's HTTP port, usually 4318`,
    );
  }
  return new (await import('@opentelemetry/exporter-trace-otlp-proto')).OTLPTraceExporter();
}

/** The SDK drops spans in silence. This logs once each time that exports begin to fail. */
function reportingFailures(exporter: SpanExporter, log: Log): SpanExporter {
  let isFailing = false;
  return {
    export: (spans, done) =>
      exporter.export(spans, (result) => {
        if (result.error && !isFailing) log.warn(`traces can't be exported: ${describeError(result.error)}`);
        isFailing = result.error !== undefined;
        done(result);
      }),
    shutdown: () => exporter.shutdown(),
  };
}
