import { program } from 'commander';
import { generate } from 'selfsigned';
import { positiveInteger, progress, runToExit } from '../rig/command.js';
import { describeMachine, markdownTable, medianWithRange } from '../rig/figures.js';
import { cpuSeconds } from '../rig/proc.js';
import { requirePrograms } from '../rig/rig.js';
import { CASES } from '../speed/cases.js';
import { LEAD_IN_SECONDS } from '../speed/rounds.js';
import { setStage } from '../speed/stage.js';

const { rounds, seconds, warmUp } = program
  .name('node bench/websites/http2.js')
  .description('Measures proxying over TLS with h2load, in both HTTP versions, beside Caddy.')
  .option('--rounds <count>', 'interleaved rounds', positiveInteger, 5)
  .option('--seconds <count>', 'the length of one case in one round', positiveInteger, 3)
  .option('--warm-up <seconds>', 'the first warm-up of one case', positiveInteger, 8)
  .parse()
  .opts();

const BEARER = CASES.find(({ name }) => name === 'bearer');

// Both keep 64 requests in flight.
const VERSIONS = [
  { version: 'HTTP/2', protocol: 'h2', flags: ['-c4', '-m16'] },
  { version: 'HTTP/1.1', protocol: 'http/1.1', flags: ['--h1', '-c64'] },
];

async function startCaddy({ rig, cores, origin }, { cert_chain: chain, private_key: key }) {
  const port = await rig.freePort();
  const config = rig.write(
    'Caddyfile',
    `{
      admin off
      auto_https off
      log {
        level FATAL
      }
      servers {
        protocols h1 h2
      }
    }
    https://:${port} {
      bind 127.0.0.1
      tls ${chain} ${key}
      reverse_proxy 127.0.0.1:${origin.port} {
        transport http {
          keepalive_idle_conns_per_host 128
          compression off
        }
      }
    }\n`,
  );
  const env = { GOMAXPROCS: '1', HOME: rig.folder, XDG_CONFIG_HOME: rig.folder, XDG_DATA_HOME: rig.folder };
  return rig.serve('caddy', port, ['caddy', 'run', '--config', config], { core: cores.program, env });
}

/** Throws unless the version was the one asked for, and every response was a 2xx. */
async function measure({ rig, cores, tokens }, { title, server, protocol, flags }, duration) {
  const url = `https://127.0.0.1:${server.port}${BEARER.path}`;
  const command = ['h2load', ...flags, '-D', duration, '-H', `authorization: Bearer ${tokens[0]}`, url];
  const cpuBefore = cpuSeconds(server.pid);
  const h2load = rig.start('h2load', command, { core: cores.load });
  const code = await h2load.exited;
  const output = h2load.output();
  const [, succeeded] = /(\d+) succeeded, 0 failed, 0 errored/.exec(output) ?? [];
  const isGood =
    output.includes(`Application protocol: ${protocol}`) && output.includes(' 0 3xx, 0 4xx, 0 5xx');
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
  const cases = VERSIONS.flatMap((load) =>
    Object.entries(servers).map(([name, server]) => ({
      ...load,
      title: `${name}, ${load.version}`,
      server,
      turns: [],
    })),
  );

  for (const it of cases) await measure(stage, it, warmUp);
  for (let round = 1; round <= rounds; round++) {
    progress(`Round ${round}`);
    for (const it of round % 2 === 1 ? cases : cases.toReversed()) {
      await measure(stage, it, Math.min(LEAD_IN_SECONDS, seconds));
      it.turns.push(await measure(stage, it, seconds));
    }
  }
  const rows = cases.map(({ title, turns }) => [
    title,
    medianWithRange(turns.map(({ rate }) => rate)),
    medianWithRange(turns.map(({ cpu }) => cpu)),
  ]);
  console.log(
    `${describeMachine(versions)}\n\n${markdownTable(['Over TLS, 1 KB', 'Requests/s', 'CPU µs each'], rows)}`,
  );
  return 0;
});
