import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { folderWith, run } from '../support/command.js';
import { describeWith } from '../support/needs.js';
import { startProvider } from '../support/provider.js';
import { startRedis } from '../support/redis.js';
import { freePort } from '../support/servers.js';
import {
  bearer,
  connect,
  createToken,
  createVisitor,
  launchGateway,
  startLiveSite,
  statusAt,
  writeConfig,
} from '../auth/live-site.js';
import { ALICE, logIn, RIGHT, times } from '../auth/setup.js';

const IN_TIME = { timeout: 10_000 };

/** One process or two replicas, as `count` says, behind a real provider that sends back-channel logouts to the first. */
async function startCompany(server: object, count: number) {
  const ports = await times(count, () => freePort());
  const urls = ports.map((port) => `http://127.0.0.1:${port}`);
  const client = { client_id: 'gateway', client_secret: 'a secret for tests' };
  const provider = await startProvider({
    redirectUris: [`${urls[0]}/_gateway/callback`],
    client: {
      ...client,
      backchannel_logout_uri: `${urls[0]}/_gateway/backchannel-logout`,
      backchannel_logout_session_required: true,
    },
  });
  const auth = { oidc: { endpoint: provider.url, ...client }, personal_tokens: true };
  const route = { upstream: (await startLiveSite()).url, auth };
  const files = ports.map((port) => writeConfig({ ...server, listen: `127.0.0.1:${port}` }, route));
  const gateways = await Promise.all(files.map(launchGateway));
  // Workers take connections in turn, so this reaches both of them, or both replicas.
  const entrances = [urls[0], urls.at(-1)!];

  /** `state` gives the statuses of these credentials, and how many of their connections are open. */
  async function use(headers: Record<string, string>) {
    const counts = [];
    for (const url of entrances) counts.push(await connect(url, headers));
    return async () => {
      const statuses = [];
      for (const url of entrances) statuses.push(await statusAt(url, headers));
      return { statuses, open: counts[0]() + counts[1]() };
    };
  }
  async function signIn(name: string) {
    const visitor = createVisitor();
    const cookie = await visitor.signIn(urls[0], name);
    return {
      ...visitor,
      state: await use(cookie),
      token: await use(bearer(await createToken(urls[0], cookie))),
    };
  }
  const sessions = (...args: string[]) => run(['sessions', ...args, '-c', files[0]]);
  const events = () =>
    gateways
      .flatMap(({ output }) => output.stdout.match(/^.*"event".*\n/gm) ?? [])
      .map((it) => JSON.parse(it));
  return { provider, signIn, sessions, events };
}

const LIVE = { statuses: [200, 200], open: 4 };
const DEAD = { statuses: [401, 401], open: 0 };

async function seeLeaversOut(server: object, count: number) {
  const { provider, signIn, sessions, events } = await startCompany(server, count);
  const [ada, bob, bobElsewhere] = [await signIn('ada'), await signIn('bob'), await signIn('bob')];
  const listed = async () =>
    JSON.parse((await sessions('list', '--json')).stdout).map((it) => `${it.user} ${it.kind}`);
  expect(await listed()).toEqual(['ada', 'bob', 'bob'].flatMap((it) => [`${it} session`, `${it} token`]));

  expect(await sessions('end', '--user', 'ada')).toMatchObject({
    code: 0,
    stdout: 'Ended 1 session and 1 personal token of ada.\n',
  });
  await bob.signOutAt(provider.url);
  await expect
    .poll(async () => [await ada.state(), await ada.token(), await bob.state()], IN_TIME)
    .toEqual([DEAD, DEAD, DEAD]);
  expect([await bobElsewhere.state(), await bob.token()]).toEqual([LIVE, LIVE]);
  const returned = await signIn('ada');
  expect([await returned.state(), await returned.token(), await ada.token()]).toEqual([LIVE, LIVE, DEAD]);
  expect(await listed()).toEqual(['bob token', 'bob session', 'bob token', 'ada session', 'ada token']);
  expect(events()).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ event: 'session_ended', user: 'ada', reason: 'meldgate sessions end' }),
      expect.objectContaining({ event: 'session_ended', user: 'bob', reason: 'back-channel logout' }),
    ]),
  );
}

const TITLE = 'shut out whom the command or the provider has ended, and nobody else';

describe('two workers with the store on disk', () => {
  it(TITLE, { timeout: 90_000 }, async () => {
    expect.hasAssertions();
    await seeLeaversOut({ workers: 2, store: `file:${folderWith()}` }, 1);
  });
});

describeWith(['redis'], 'two replicas with Redis', () => {
  it(TITLE, { timeout: 90_000 }, async () => {
    expect.hasAssertions();
    await seeLeaversOut({ store: (await startRedis()).url }, 2);
  });
});

describe('the sessions command', () => {
  const route = { upstream: 'http://127.0.0.1:1', auth: { basic_auth: [ALICE] } };

  it('finds a relative store beside the config file, from any working folder', async () => {
    const file = writeConfig({ store: 'file:store' }, route);
    const list = () => run(['sessions', 'list', '-c', file], { cwd: folderWith() });
    expect((await list()).stderr).toContain(`There is no store in ${join(dirname(file), 'store')},`);
    await launchGateway(file);
    expect(await list()).toMatchObject({ code: 0, stdout: 'No sessions or personal tokens are listed.\n' });
  });

  it(
    'ends a name in any letter case, and fails for a name that holds nothing',
    { timeout: 60_000 },
    async () => {
      const upstream = (await startLiveSite()).url;
      const file = writeConfig({ store: 'file:store' }, { ...route, upstream });
      const { url } = await launchGateway(file);
      const cookie = await logIn(url);
      const openByPassword = await connect(url, RIGHT);
      const end = (name: string) => run(['sessions', 'end', '--user', name, '-c', file]);

      expect(await end('alicia')).toMatchObject({
        code: 1,
        stdout: '',
        stderr: expect.stringContaining('No session or personal token is listed for alicia.'),
      });
      expect([await statusAt(url, cookie), openByPassword()]).toEqual([200, 2]);
      expect(await end('Alice')).toMatchObject({
        code: 0,
        stdout: 'Ended 1 session and 0 personal tokens of alice.\n',
      });
      await expect
        .poll(async () => [await statusAt(url, cookie), openByPassword()], IN_TIME)
        .toEqual([401, 0]);
    },
  );

  it.each(['', ' '])('refuses the name "%s", which an unset variable leaves in a script', async (name) => {
    expect(await run(['sessions', 'end', '--user', name], { cwd: folderWith() })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('It must be a name'),
    });
  });

  it.each([
    ['memory', 'Set server.store'],
    ['file:elsewhere', 'There is no store in '],
    ['redis://127.0.0.1:PORT', 'cannot be reached'],
  ])('fails with the store %s, and says why', async (store, advice) => {
    const file = writeConfig({ store: store.replace('PORT', String(await freePort())) }, route);
    expect(
      await run(['sessions', 'end', '--user', 'alice', '-c', file], { cwd: folderWith() }),
    ).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining(advice),
    });
  });
});
