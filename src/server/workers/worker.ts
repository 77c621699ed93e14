import { describeError } from '../../http/problem.js';
import { exitAfterLastLines } from '../../observe/log.js';
import { shareMemoryAmong } from '../../overload/request-memory.js';
import { assemble, type Assembly } from '../assemble.js';
import { tuneEngine } from '../tune-engine.js';
import { HELLO, type Order, type Question, type Report } from './messages.js';

// The program of each worker process.

let started: Promise<Assembly> | undefined;

async function carryOut(order: Order): Promise<unknown> {
  if (order.kind === 'start') {
    tuneEngine();
    shareMemoryAmong(order.workers);
    started = assemble(order.parsed);
  }
  const lifecycle = (await started)?.lifecycle;
  if (order.kind === 'metrics') return lifecycle?.metrics?.registry.getMetricsAsJSON() ?? [];
  return order.kind === 'start' ? lifecycle?.listen() : lifecycle?.reload(order.parsed);
}

function report(message: Report): void {
  if (process.connected) process.send?.(message);
}

async function drain(): Promise<void> {
  await started?.then(
    ({ lifecycle }) => lifecycle.close(),
    () => {},
  );
  if (process.connected) process.disconnect();
  exitAfterLastLines();
}

process.on('message', ({ id, order }: Question) => {
  carryOut(order).then(
    (result) => report({ id, result }),
    (error: unknown) => report({ id, error: describeError(error) }),
  );
});
process.on('SIGTERM', () => void drain());
// A terminal sends these to the whole group; the supervisor acts on them.
process.on('SIGINT', () => {}).on('SIGHUP', () => {});
process.stdout.on('error', () => {});
process.send?.(HELLO);
