// Test files share a process. One that leaves a change in it fails here, so that no later file fails in its place.
import dns from 'node:dns';
import { trace } from '@opentelemetry/api';
import { afterAll, expect } from 'vitest';

const GLOBALS = ['Date', 'fetch', 'Request', 'Response', 'setInterval', 'setTimeout'];

function processState() {
  return {
    ...Object.fromEntries(GLOBALS.map((name) => [name, globalThis[name]])),
    ...Object.fromEntries(Object.entries(process.env).map(([name, value]) => [`$${name}`, value])),
    'the working folder': process.cwd(),
    'the DNS servers': dns.getServers().join(),
    'the tracer': trace.getTracer('test').startSpan('test').isRecording(),
  };
}

const before = processState();

afterAll(() => {
  const after = processState();
  const changed = Object.keys({ ...before, ...after }).filter((name) => before[name] !== after[name]);
  expect(changed, 'Undo these changes, or add this file to ALONE in vitest.config.ts').toEqual([]);
});
