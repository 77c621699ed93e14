import { resolve } from 'node:path';
import { Option, program } from 'commander';
import { positiveInteger, progress, runToExit, someOf } from '../rig/command.js';
import { requirePrograms } from '../rig/rig.js';
import { CASES, withOtherBuild } from './cases.js';
import { requireNpmPeers } from './peers.js';
import { profileCase } from './profile.js';
import { report } from './report.js';
import { runRounds } from './rounds.js';
import { SINGLE_RUNS } from './single-runs.js';
import { setStage } from './stage.js';

const NAMES = [...CASES.map(({ name }) => name), ...Object.keys(SINGLE_RUNS)];

// prettier-ignore
const MAIN_RATIOS = [
  'caddy', 'fastify', 'haproxy', 'varnish', 'nginx-hit', 'own-hit', 'hit', 'floor', 'bearer', 'federated', 'stock-keyed',
  'keyed', 'join', 'hand-join', 'cached-join', 'keyed-1mb', 'keyed-10mb', 'merge-1mb', 'merge-10mb', 'beside-merge',
];

const options = program
  .name('npm run bench --')
  .description('Measures the built gateway beside its peers, and prints Markdown tables.')
  .option('--only <cases>', `comma-separated, from: ${NAMES.join(', ')}`, someOf(NAMES))
  .option('--rounds <count>', 'interleaved rounds', positiveInteger, 5)
  .option('--seconds <count>', 'the length of one case in one round', positiveInteger, 3)
  .option('--warm-up <seconds>', 'the first warm-up of one case', positiveInteger, 8)
  .option('--lead-in <seconds>', 'the warm-up before each turn', positiveInteger, 2)
  .addOption(
    new Option('--quick', 'the main ratios in about six minutes; other options still win').implies({
      rounds: 3,
      warmUp: 4,
      leadIn: 1,
    }),
  )
  .option('--against <checkout>', 'compare bearer and keyed with the build in another checkout')
  .option('--profile', "list the gateway's costliest functions for each case, in place of the tables")
  .parse()
  .opts();

function chooseNames({ only, against, profile, quick }) {
  if (only) return only;
  if (against || profile) return ['bearer', 'keyed'];
  return quick ? MAIN_RATIOS : NAMES;
}

async function profile(cases) {
  const gatewayCases = cases.filter(({ config }) => config);
  if (gatewayCases.length === 0) throw new Error('None of these cases puts the gateway under load.');
  const stage = await setStage(gatewayCases);
  for (const benchCase of gatewayCases) console.log(`${await profileCase(stage, benchCase, options)}\n`);
}

async function measure(cases, names, programVersions) {
  const versions = [...programVersions, ...requireNpmPeers()];
  progress('Signing tokens and starting the servers');
  const stage = await setStage(cases);
  const results = await runRounds(stage, cases, options);
  const singleRows = [];
  for (const [name, run] of Object.entries(SINGLE_RUNS)) {
    if (!names.includes(name)) continue;
    progress(`Measuring ${name}`);
    singleRows.push(...(await run(stage, options)));
  }
  console.log(report({ stage, results, singleRows, versions, options }));
}

await runToExit(async () => {
  const names = chooseNames(options);
  let cases = CASES.filter(({ name }) => names.includes(name));
  // npm runs scripts in the package's folder, and notes in INIT_CWD where it was called.
  if (options.against) cases = withOtherBuild(cases, resolve(process.env.INIT_CWD ?? '', options.against));
  const versions = requirePrograms(
    Object.assign({ taskset: '-V', wrk: '-v', nginx: '-v' }, ...cases.map(({ needs }) => needs)),
  );
  await (options.profile ? profile(cases) : measure(cases, names, versions));
  return 0;
});
