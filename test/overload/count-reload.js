// Prints the functions of the built gateway whose calls in a reload grow much faster than the number of routes.
// It is a program, since counting calls would disturb the test runner's own coverage.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Session } from 'node:inspector/promises';
import { configOf, KINDS } from '../../bench/rig/many-routes.js';

const session = new Session();
session.connect();
await session.post('Profiler.enable');
await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
const { createGateway } = await import('../../dist/index.js');
const server = createServer((_request, response) => response.end()).listen(0, '127.0.0.1');
await once(server, 'listening');
const url = `http://127.0.0.1:${server.address().port}`;

/** For each function, how often its busiest block has run. */
async function countsOf(gateway, config) {
  await gateway.reload(config);
  await session.post('Profiler.takePreciseCoverage');
  await gateway.reload(config);
  const { result } = await session.post('Profiler.takePreciseCoverage');
  const counts = result
    .filter((script) => script.url.startsWith(new URL('../../dist/', import.meta.url).href))
    .flatMap((script) =>
      script.functions.map(({ functionName, ranges }) => [
        `${script.url.split('/dist/').at(-1)} ${functionName} at ${ranges[0].startOffset}`,
        Math.max(...ranges.map(({ count }) => count)),
      ]),
    );
  return new Map(counts);
}

const report = { counted: 0, quadratic: [] };
for (const kind of Object.keys(KINDS)) {
  const gateway = await createGateway(configOf(kind, 1, url));
  const few = await countsOf(gateway, configOf(kind, 12, url));
  const many = await countsOf(gateway, configOf(kind, 72, url));
  await gateway.close();
  report.counted += many.size;
  // Six times the routes would make 36 times the calls.
  for (const [name, count] of many)
    if (count > 500 && count > 15 * few.get(name)) report.quadratic.push(`${kind}: ${name}`);
}
console.log(JSON.stringify(report));
server.close();
