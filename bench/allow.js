// What `allow` and a shared login cost a request whose cookie the gateway has seen before.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { program } from 'commander';
import { parseWithRounds, runToExit } from './rig/command.js';
import { describeMachine, markdownTable, median, medianWithRange, verdict } from './rig/figures.js';
import { statusOf } from './rig/gateway.js';
import { requirePrograms } from './rig/rig.js';
import { withCookie } from './speed/callers.js';
import { CASES } from './speed/cases.js';
import { runRounds } from './speed/rounds.js';
import { setStage } from './speed/stage.js';

const MAX_COST_PERCENT = 5;
const GROUPS = Array.from({ length: 20 }, (_, index) => `team-${index}`);
const ALLOW = {
  emails: ['guest@else.example', '*@corp.example'],
  claims: { groups: ['ops', GROUPS.at(-1)] },
};

program
  .name('node bench/allow.js')
  .description('Compares a login cookie with and without allow and a shared session. Build first.');
const options = parseWithRounds(program, 9);

/** A token endpoint that signs in anyone, as `<name>@corp.example`. Only "outsider" is in no group. */
async function startTokenEndpoint({ issuer }) {
  const server = createServer(async (request, response) => {
    const name = new URLSearchParams((await request.toArray()).join('')).get('username');
    const claims = { email: `${name}@corp.example`, groups: name === 'outsider' ? [] : GROUPS };
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify({ access_token: await issuer.sign(claims) }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}/token`;
}

/** Like `withCookie`, after a check that `allow` is in force. */
async function withAllowedCookie(stage, server) {
  const body = new URLSearchParams({ username: 'outsider', password: 'any' });
  const status = await statusOf(`${server.url}/_gateway/login`, { method: 'POST', body });
  if (status !== 403) throw new Error(`An outsider's sign-in got ${status}`);
  return withCookie(stage, server);
}

await runToExit(async () => {
  const versions = requirePrograms({ taskset: '-V', wrk: '-v', nginx: '-v' });
  const usual = CASES.find(({ name }) => name === 'cookie');
  const stage = await setStage([usual]);
  const oauth2 = { token_url: await startTokenEndpoint(stage), client_id: 'bench' };
  const configWith = (further) => () => {
    const auth = { oauth2, jwt_checks: [stage.issuer.jwtCheck], ...further };
    return {
      server: { session_key: stage.account.sessionKey },
      routes: ['/', '/other'].map((path) => ({ name: `at ${path}`, path, upstream: stage.origin.url, auth })),
    };
  };
  const shared = { allow: ALLOW, session: { name: 'corp', domain: 'corp.example' } };
  const results = await runRounds(
    stage,
    [
      { ...usual, name: 'plain', config: configWith({}) },
      { ...usual, name: 'allow', config: configWith(shared), caller: withAllowedCookie },
    ],
    options,
  );

  const [plain, allow] = ['plain', 'allow'].map((name) => results.get(name).turns.map(({ rate }) => rate));
  const costs = allow.map((rate, round) => 100 * (1 - rate / plain[round]));
  const isMet = median(costs) < MAX_COST_PERCENT;
  const rows = [
    ['Login cookie', `${medianWithRange(plain, 0)} requests/s`, '', ''],
    ['With `allow` and a shared login', `${medianWithRange(allow, 0)} requests/s`, '', ''],
    ['Their cost', `${medianWithRange(costs, 1)} %`, `under ${MAX_COST_PERCENT} %`, verdict(isMet)],
  ];
  console.log(
    `${markdownTable(['Work', 'Median (range)', 'Target', 'Result'], rows)}\n\n${describeMachine(versions)}`,
  );
  return isMet ? 0 : 1;
});
