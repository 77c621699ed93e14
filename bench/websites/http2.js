import { program } from 'commander';
import { generate } from 'selfsigned';
import { parseWithRounds, progress, runToExit } from '../rig/command.js';
import { describeMachine, markdownTable, medianWithRange } from '../rig/figures.js';
import { cpuSeconds } from '../rig/proc.js';
import { requirePrograms } from '../rig/rig.js';
import { CASES } from '../speed/cases.js';
import { startCaddy } from '../speed/peers.js';
import { setStage } from '../speed/stage.js';

program
  .name('node bench/websites/http2.js')
  .description('Measures proxying over HTTP/2 with h2load, beside Caddy.');
const { rounds, seconds, warmUp, leadIn } = parseWithRounds(program, 5);

const BEARER = CASES.find(({ name }) => name === 'bearer');

// 64 requests in flight, as in the other benchmarks.
const LOAD = ['-c4', '-m16'];
/** h2load does not always stop at the end of its duration. */
const OVERTIME_SECONDS = 5;

/** Throws unless HTTP/2 was spoken, and every response was a 2xx. */
async function measure({ rig, cores, tokens }, { title, server }, duration) {
  const url = `https://127.0.0.1:${server.port}${BEARER.path}`;
  const command = ['h2load', ...LOAD, '-D', duration, '-H', `authorization: Bearer ${tokens[0]}`, url];
  const cpuBefore = cpuSeconds(server.pid);
  const h2load = rig.start('h2load', command, { core: cores.load });
  const limit = setTimeout(() => h2load.stop(), (duration + OVERTIME_SECONDS) * 1000);
  const code = await h2load.exited;
  clearTimeout(limit);
  const output = h2load.output();
  const [, succeeded] = /(\d+) succeeded, 0 failed, 0 errored/.exec(output) ?? [];
  const isGood = output.includes('Application protocol: h2') && output.includes(' 0 3xx, 0 4xx, 0 5xx');
  if (code !== 0 || !isGood || !(succeeded > 0)) throw new Error(`h2load failed on ${title}:\n${output}`);
  return { rate: succeeded / duration, cpu: ((cpuSeconds(server.pid) - cpuBefore) / succeeded) * 1e6 };
}

await runToExit(async () => {
  const programs = { taskset: '-V', h2load: '--version', nginx: '-v', caddy: 'version' };
  const versions = requirePrograms(programs);
  const stage = await setStage([BEARER]);
  const made = await generate([{ name: 'commonName', value: 'bench' }], {
    keyType: 'ec',
    algorithm: 'sha256',
  });
  const pem = {
    cert_chain: stage.rig.write('cert.pem', made.cert),
    private_key: stage.rig.write('key.pem', made.private),
  };
  const config = { ...BEARER.config(stage), server: { enable_ssl: true, tls_pem: pem } };
  const servers = {
    'Meldgate, bearer token': await stage.startGateway('gateway', config),
    'Caddy, no auth': await startCaddy(stage, pem),
  };
  const cases = Object.entries(servers).map(([title, server]) => ({ title, server, turns: [] }));

  for (const it of cases) await measure(stage, it, warmUp);
  for (let round = 1; round <= rounds; round++) {
    progress(`Round ${round}`);
    for (const it of round % 2 === 1 ? cases : cases.toReversed()) {
      await measure(stage, it, leadIn);
      it.turns.push(await measure(stage, it, seconds));
    }
  }
  const rows = cases.map(({ title, turns }) => [
    title,
    medianWithRange(turns.map(({ rate }) => rate)),
    medianWithRange(turns.map(({ cpu }) => cpu)),
  ]);
  console.log(
    `${describeMachine(versions)}\n\n${markdownTable(['HTTP/2 over TLS, 1 KB', 'Requests/s', 'CPU µs each'], rows)}`,
  );
  return 0;
});
