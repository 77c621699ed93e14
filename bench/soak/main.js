import { program } from 'commander';
import { positiveInteger, progress, runToExit, someOf } from '../rig/command.js';
import { describeMachine, markdownTable, verdict } from '../rig/figures.js';
import { requirePrograms, Rig } from '../rig/rig.js';
import { drainedReplica, killedInstance, reloads } from './continuity.js';
import { deploy } from './deployment.js';
import { hungEndpoint } from './hung-endpoint.js';
import { aborts } from './leaks.js';
import { redisRestart } from './redis-restart.js';

/** In running order. One deployment lives through them all, and what is killed or drained stays away. */
const FAULTS = {
  reload: reloads,
  hang: hungEndpoint,
  redis: redisRestart,
  drain: drainedReplica,
  kill: killedInstance,
  abort: (deployment) => aborts(deployment, options.aborts),
};
const NAMES = Object.keys(FAULTS);
const GRACE_SECONDS = 300;

const options = program
  .name('npm run soak --')
  .description('Puts two replicas of the built gateway through faults under load. Exits with 1 on any miss.')
  .option('--only <faults>', `comma-separated, from: ${NAMES.join(', ')}`, someOf(NAMES), NAMES)
  .option('--seconds <count>', 'steady load around each fault', positiveInteger, 45)
  .option('--aborts <count>', 'requests to cut off', positiveInteger, 10_000)
  .parse()
  .opts();

/** A fault that throws or outstays its time is a miss, and the findings so far are still printed. */
function findingsOf(name, deployment) {
  const limit = options.seconds + GRACE_SECONDS;
  return new Promise((resolve, reject) => {
    setTimeout(reject, limit * 1000, new Error(`still running after ${limit} s`));
    FAULTS[name](deployment, options.seconds).then(resolve, reject);
  }).catch((error) => [{ claim: 'The fault runs to its end', seen: error.message, holds: false }]);
}

function showComplaints(replicas) {
  for (const [index, replica] of replicas.entries()) {
    const lines = replica.output().split('\n');
    const complaints = lines.filter((line) => line !== '' && !line.includes(' INFO ')).slice(-20);
    progress(`\nThe last lines above the level info from replica ${index + 1}:\n${complaints.join('\n')}`);
  }
}

await runToExit(async () => {
  const versions = requirePrograms({ nginx: '-v', 'redis-server': '--version' });
  const deployment = await deploy(new Rig());
  const findings = [];
  for (const name of NAMES.filter((each) => options.only.includes(each))) {
    progress(`Running ${name}`);
    findings.push(...(await findingsOf(name, deployment)).map((finding) => ({ name, ...finding })));
  }
  const isMet = findings.every(({ holds }) => holds);
  if (!isMet) showComplaints(deployment.replicas);
  const rows = findings.map(({ name, claim, seen, holds }) => [`\`${name}\``, claim, seen, verdict(holds)]);
  console.log(
    `${markdownTable(['Fault', 'Must hold', 'Seen', 'Result'], rows)}\n\n${describeMachine(versions)}`,
  );
  return isMet ? 0 : 1;
});
