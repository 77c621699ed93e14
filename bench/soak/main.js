import { program } from 'commander';
import { positiveInteger, progress, runToExit, someOf } from '../rig/command.js';
import { describeMachine, markdownTable, verdict } from '../rig/figures.js';
import { requirePrograms, Rig } from '../rig/rig.js';
import { drainedReplica, killedInstance, reloads } from './continuity.js';
import { deploy } from './deployment.js';
import { shortDescriptors } from './descriptors.js';
import { earlyAnswers, idleConnections } from './gunicorn.js';
import { hungEndpoint } from './hung-endpoint.js';
import { aborts } from './leaks.js';
import { joinConnections, stalledReaders } from './memory-load.js';
import { longStreams, sickWorkers, stalledLogReader } from './memory-observing.js';
import { mixedClients } from './mixed-clients.js';
import { redisRestart } from './redis-restart.js';
import { lostDocuments, retiredPolling } from './reloading.js';
import { rollingRestart } from './rolling-restart.js';
import { droppedSyns, movedName, sickInstance } from './sick-instances.js';

let deployment;

/** These faults share one deployment of two replicas, and what is killed or drained stays away. */
const onDeployment = (fault) => async (rig, options) =>
  fault(await (deployment ??= deploy(rig)), options.seconds);

/**
 * The faults, in running order. Each takes a rig and the options, and resolves to its findings. The processes
 * of a stage end with it. Faults that mostly wait run side by side, to keep the whole run short.
 */
const STAGES = [
  {
    faults: {
      reload: onDeployment(reloads),
      hang: onDeployment(hungEndpoint),
      redis: onDeployment(redisRestart),
      drain: onDeployment(drainedReplica),
      kill: onDeployment(killedInstance),
      abort: onDeployment((deployed) => aborts(deployed, options.aborts)),
    },
  },
  {
    isSideBySide: true,
    faults: {
      syn: droppedSyns,
      errors: (rig) => sickInstance(rig, 'error'),
      stall: (rig) => sickInstance(rig, 'hang'),
      dns: movedName,
    },
  },
  {
    isSideBySide: true,
    faults: { idle: idleConnections, documents: lostDocuments, polling: retiredPolling },
  },
  {
    isSideBySide: true,
    faults: { early: earlyAnswers, descriptors: shortDescriptors, rolling: rollingRestart },
  },
  { faults: { memory: mixedClients } },
  { faults: { joins: joinConnections } },
  {
    isSideBySide: true,
    faults: { readers: stalledReaders, workers: sickWorkers, log: stalledLogReader, streams: longStreams },
  },
];
const NAMES = STAGES.flatMap(({ faults }) => Object.keys(faults));
const GRACE_SECONDS = 300;

const options = program
  .name('npm run soak --')
  .description('Puts the built gateway through faults under load. Exits with 1 on any miss.')
  .option('--only <faults>', `comma-separated, from: ${NAMES.join(', ')}`, someOf(NAMES), NAMES)
  .option('--seconds <count>', 'steady load around reload, hang, redis, drain and kill', positiveInteger, 8)
  .option('--memory-seconds <count>', 'each of the two loads in memory', positiveInteger, 180)
  .option('--aborts <count>', 'requests to cut off', positiveInteger, 10_000)
  .parse()
  .opts();

/** A fault that throws or outstays its time is a miss, and the findings so far are still printed. */
async function findingsOf([name, fault], rig) {
  progress(`Running ${name}`);
  const limit = Math.max(options.seconds, 2 * options.memorySeconds) + GRACE_SECONDS;
  const findings = await new Promise((resolve, reject) => {
    setTimeout(reject, limit * 1000, new Error(`still running after ${limit} s`));
    fault(rig, options).then(resolve, reject);
  }).catch((error) => [{ claim: 'The fault runs to its end', seen: error.message, holds: false }]);
  return findings.map((finding) => ({ name, ...finding }));
}

async function runStage({ faults, isSideBySide }) {
  const chosen = Object.entries(faults).filter(([name]) => options.only.includes(name));
  if (chosen.length === 0) return [];
  const rig = new Rig();
  const findings = [];
  if (isSideBySide) findings.push(...(await Promise.all(chosen.map((each) => findingsOf(each, rig)))).flat());
  else for (const each of chosen) findings.push(...(await findingsOf(each, rig)));
  if (!findings.every(({ holds }) => holds)) showComplaints(rig);
  rig.stopAll();
  return findings;
}

function showComplaints(rig) {
  for (const [name, output] of rig.outputs()) {
    const complaints = output.split('\n').filter((line) => line !== '' && !line.includes(' INFO '));
    if (complaints.length > 0)
      progress(`\nThe last lines above the level info from ${name}:\n${complaints.slice(-10).join('\n')}`);
  }
}

await runToExit(async () => {
  const versions = requirePrograms({
    nginx: '-v',
    'redis-server': '--version',
    haproxy: '-v',
    gunicorn: '--version',
    dnsmasq: '--version',
    prlimit: '--version',
  });
  const findings = [];
  for (const stage of STAGES) findings.push(...(await runStage(stage)));
  const rows = findings.map(({ name, claim, seen, holds }) => [`\`${name}\``, claim, seen, verdict(holds)]);
  console.log(
    `${markdownTable(['Fault', 'Must hold', 'Seen', 'Result'], rows)}\n\n${describeMachine(versions)}`,
  );
  return findings.every(({ holds }) => holds) ? 0 : 1;
});
