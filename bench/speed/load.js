// Two ways to load a server. Each resolves to { requests, seconds, p50, p99 }, or throws at any bad answer.
import { fileURLToPath } from 'node:url';
import { request } from 'undici';
import { median, quantile } from '../rig/figures.js';

const SCRIPT = fileURLToPath(new URL('requests.lua', import.meta.url));

/** GraphQL reports a failure with status 200, so the body has to be looked at too. */
const posting = (body) => `dofile([==[${SCRIPT}]==])
wrk.method = "POST"
wrk.body = [==[${body}]==]
function response(status, headers, text)
  if status ~= 200 or text:sub(1, 8) ~= '{"data":' or text:find('"errors":', 1, true) then
    not_2xx = not_2xx + 1
  end
end`;

/** Load from wrk. With `tokens`, each run goes on in the list where the last one stopped. */
export function wrkLoad({ rig, cores }, { name, url, headers, tokens, body }) {
  const script = body ? rig.write(`${name}.lua`, posting(body)) : SCRIPT;
  const tokenFile = tokens && rig.write(`${name}.tokens`, tokens.join('\n'));
  const headerFlags = Object.entries(headers).flatMap(([header, value]) => ['-H', `${header}: ${value}`]);
  let tokensTaken = 0;
  return async (seconds, connections) => {
    const flags = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '10s', '-s', script];
    const scriptArguments = tokenFile ? ['--', tokenFile, tokensTaken] : [];
    const wrk = rig.start(`${name}-wrk`, ['wrk', ...flags, ...headerFlags, url, ...scriptArguments], {
      core: cores.load,
    });
    if ((await wrk.exited) !== 0) throw new Error(`wrk failed on ${name}:\n${wrk.output()}`);
    const result = JSON.parse(wrk.output().trim().split('\n').at(-1));
    const { requests, not2xx, socketErrors } = result;
    if (requests === 0 || not2xx > 0 || socketErrors > 0) {
      throw new Error(
        `${name}: ${requests} answers, ${not2xx} of them not 2xx, ${socketErrors} socket errors`,
      );
    }
    if (tokens && result.tokensTaken - tokensTaken < requests)
      throw new Error(`${name}: wrk repeated a token`);
    tokensTaken = result.tokensTaken;
    return result;
  };
}

/** One request after another. wrk abandons its last request, which skews a run that has room for only a few. */
export function wholeRequestLoad({ name, url, headers }) {
  return async (seconds) => {
    const times = [];
    const startedAt = performance.now();
    const elapsed = () => (performance.now() - startedAt) / 1000;
    while (elapsed() < seconds) {
      const sentAt = performance.now();
      const { statusCode, body } = await request(url, { headers });
      await body.forEach(() => {});
      if (statusCode !== 200) throw new Error(`${name} answered ${statusCode}`);
      times.push(performance.now() - sentAt);
    }
    return { requests: times.length, seconds: elapsed(), p50: median(times), p99: quantile(times, 0.99) };
  };
}
