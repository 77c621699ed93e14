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

/** These need programs that Debian lacks, so they run only when `--only` names them. */
const OPTIONAL = CASES.filter(({ isOptional }) => isOptional).map(({ name }) => name);

/** Each group has rounds of its own, since a Node program that waits long for its turn drops its compiled code. */
const MAIN_GROUPS = [
  ['caddy', 'fastify', 'haproxy', 'floor', 'bearer', 'federated'],
  ['varnish', 'nginx-hit', 'own-hit', 'hit', 'floor'],
  ['stock-keyed', 'keyed'],
  ['graphql', 'include', 'hand-join', 'cached-join'],
  ['keyed-1mb', 'keyed-10mb', 'merge-1mb', 'merge-10mb', 'beside-merge'],
];

const options = program
  .name('npm run bench --')
  .description('Measures the built gateway beside its peers, and prints Markdown tables.')
  .option('--only <cases>', `comma-separated, from: ${NAMES.join(', ')}`, someOf(NAMES))
  .option('--rounds <count>', 'interleaved rounds', positiveInteger, 5)
  .option('--seconds <count>', 'the length of one case in one round', positiveInteger, 3)
  .option('--warm-up <seconds>', 'the first warm-up of one case', positiveInteger, 20)
  .option('--lead-in <seconds>', 'the warm-up before each turn', positiveInteger, 2)
  .addOption(
    new Option('--main', 'the main ratios, in about 20 minutes; other options still win').implies({
      rounds: 11,
      seconds: 2,
      leadIn: 1,
    }),
  )
  .option(
    '--against <checkout>',
    "run bearer, cookie, keyed, federated and join together with another checkout's build, on half a core each",
  )
  .option('--profile', "list the gateway's costliest functions for each case, in place of the tables")
  .parse()
  .opts();

function chooseGroups({ only, against, profile, main }) {
  if (only) return [only];
  if (against || profile) return [['bearer', 'keyed']];
  return main ? MAIN_GROUPS : [NAMES.filter((name) => !OPTIONAL.includes(name))];
}

function casesNamed(names) {
  const cases = CASES.filter(({ name }) => names.includes(name));
  // npm runs scripts in the package's folder, and notes in INIT_CWD where it was called.
  return options.against
    ? withOtherBuild(cases, resolve(process.env.INIT_CWD ?? '', options.against))
    : cases;
}

async function profile(cases) {
  const gatewayCases = cases.filter(({ config }) => config);
  if (gatewayCases.length === 0) throw new Error('None of these cases puts the gateway under load.');
  const stage = await setStage(gatewayCases);
  for (const benchCase of gatewayCases) console.log(`${await profileCase(stage, benchCase, options)}\n`);
}

async function measure(stage, names, versions) {
  const results = await runRounds(stage, casesNamed(names), options);
  const singleRows = [];
  for (const [name, run] of Object.entries(SINGLE_RUNS)) {
    if (!names.includes(name)) continue;
    progress(`Measuring ${name}`);
    singleRows.push(...(await run(stage, options)));
  }
  console.log(`${report({ stage, results, singleRows, versions, options })}\n`);
}

await runToExit(async () => {
  const groups = chooseGroups(options);
  const cases = casesNamed(groups.flat());
  const versions = requirePrograms(
    Object.assign({ taskset: '-V', wrk: '-v', nginx: '-v' }, ...cases.map(({ needs }) => needs)),
  );
  if (options.profile) return profile(cases).then(() => 0);
  versions.push(...requireNpmPeers('bench'), ...cases.flatMap(({ prepare }) => prepare?.() ?? []));
  progress('Signing tokens and starting the servers');
  const stage = await setStage(cases);
  for (const names of groups) await measure(stage, names, versions);
  return 0;
});
