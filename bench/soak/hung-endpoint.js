import { figure, median, quantile } from '../rig/figures.js';
import { pause, waitFor } from '../rig/wait.js';
import { ENDPOINT_TIMEOUT_MS, ENDPOINTS } from './deployment.js';
import { aggregate } from './requests.js';
import { noneFailed, SteadyLoad } from './steady-load.js';

export async function hungEndpoint({ replicas: [replica], endpoints, tokens }, seconds) {
  const load = new SteadyLoad(replica.url, tokens, [aggregate(ENDPOINTS.slice(0, -1))]);
  const sentBetween = (from, to) => load.results.filter(({ sentAt }) => sentAt >= from && sentAt < to);
  await pause(seconds / 4);

  // A stopped process keeps its connections and its port, and answers nothing.
  const hungAt = performance.now();
  endpoints.at(-1).signal('SIGSTOP');
  const openedAt = await firstAnswerAfter(load, hungAt, (failed) => failed === `${ENDPOINTS.at(-1)}=503`);
  await pause(seconds / 2);

  const resumedAt = performance.now();
  endpoints.at(-1).signal('SIGCONT');
  const closedAt = await firstAnswerAfter(load, resumedAt, (failed) => failed === undefined);
  await pause(seconds / 8);

  return [
    noneFailed(
      'Answers keep coming, with the two good parts, while one of three endpoints hangs',
      await load.stop(),
    ),
    happened(`The circuit opens (the time-out is ${ENDPOINT_TIMEOUT_MS} ms)`, openedAt - hungAt),
    latencyIsNormal(sentBetween(0, hungAt - 100), sentBetween(openedAt, resumedAt)),
    happened('Answers are complete again once the endpoint is back', closedAt - resumedAt),
  ];
}

/** When the first request was sent whose `X-Aggregator-Failed` fits. Undefined if none comes in a minute. */
async function firstAnswerAfter(load, from, fits) {
  const find = () =>
    load.results.find(
      ({ sentAt, headers }) => sentAt > from && headers && fits(headers['x-aggregator-failed']),
    );
  await waitFor(find, { seconds: 60 });
  return find()?.sentAt;
}

function happened(claim, ms) {
  const holds = !Number.isNaN(ms);
  return { claim, seen: holds ? `after ${figure(ms / 1000, 1)} s` : 'not within a minute', holds };
}

/** A probe may wait for the time-out, but too few may do so to move the 99th percentile there. */
function latencyIsNormal(healthyResults, openResults) {
  const [healthy, open] = [healthyResults, openResults].map((results) => {
    const times = results.map(({ ms }) => ms);
    return { middle: median(times), p99: quantile(times, 0.99) };
  });
  const describe = ({ middle, p99 }) => `median ${figure(middle, 1)} ms, p99 ${figure(p99, 1)} ms`;
  return {
    claim: 'With the circuit open, the median is within 1.5 x normal and p99 under half the time-out',
    seen: `${describe(open)}; normally ${describe(healthy)}`,
    holds: open.middle <= healthy.middle * 1.5 && open.p99 < ENDPOINT_TIMEOUT_MS / 2,
  };
}
