import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { folderWith } from '../support/command.js';
import { service, SESSION_KEY, startGateway } from '../support/servers.js';
import { basic } from '../support/tokens.js';
import { bearer, connect, createToken, JSON_ONLY, startLiveSite, statusAt } from './live-site.js';
import { startScripted } from './scripted-provider.js';
import {
  ALICE,
  cookiesOf,
  HTML,
  logIn,
  postForm,
  RIGHT,
  skipAhead,
  SOON,
  startGuarded,
  times,
} from './setup.js';

const BOB = { username: 'bob', password: 'builder' };
const onDisk = () => ({ store: `file:${folderWith()}` });

async function start(auth = {}, server = onDisk()) {
  const gateway = await startGuarded(
    { basic_auth: [ALICE, BOB], personal_tokens: true, ...auth },
    {},
    server,
  );
  const page = `${gateway.url}/_gateway/tokens`;
  return {
    ...gateway,
    page,
    cookie: await logIn(gateway.url),
    post: (fields, headers) => postForm(page, fields, { ...JSON_ONLY, ...headers }),
    list: async (cookie) => (await send(page, { headers: { ...cookie, ...JSON_ONLY } })).json().tokens,
  };
}

describe('a personal token', () => {
  it('admits its owner by bearer or Basic, and reaches no service, log or file', async () => {
    const server = onDisk();
    const { url, cookie, status, seen, upstream, logs, logText } = await start(
      { excludes: ['/open'] },
      server,
    );
    const token = await createToken(url, cookie);
    await postForm(`${url}/_gateway/logout`, {}, cookie);
    for (const headers of [bearer(token), basic('github:anyone', token)]) {
      expect(await status('/', headers)).toBe(200);
      expect(seen()).toMatchObject({ 'x-aggregator-username': 'alice', 'x-aggregator-scopes': 'read' });
      expect(await status('/open', headers)).toBe(200);
    }
    expect(await status('/', bearer(`${token}x`))).toBe(401);
    expect(upstream.calls.filter(({ headers }) => headers.authorization)).toEqual([]);
    await expect
      .poll(logs, SOON)
      .toContainEqual(expect.objectContaining({ event: 'token_created', user: 'alice' }));
    const folder = server.store.slice('file:'.length);
    const stored = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'latin1'));
    expect(logText() + stored.join('')).not.toMatch(new RegExp(`${token.slice(-30)}|laptop`));
  });

  it('is made only with a session cookie and from the same origin, whatever excludes says', async () => {
    const { url, cookie, post, list } = await start({ excludes: ['/**', '/_gateway/**'] });
    const token = await createToken(url, cookie);
    const statusOf = async (headers, fields: object = { name: 'x' }) => (await post(fields, headers)).status;
    expect([await statusOf({}), await statusOf(bearer(token)), await statusOf(RIGHT)]).toEqual([
      401, 403, 403,
    ]);
    for (const foreign of [{ origin: 'https://elsewhere.test' }, { 'sec-fetch-site': 'same-site' }])
      expect(await statusOf({ ...cookie, ...foreign })).toBe(403);
    for (const name of ['', ' ', 'x'.repeat(81), 'a\nb', token])
      expect(await statusOf(cookie, { name })).toBe(400);
    expect(await statusOf({ ...cookie, 'content-type': 'text/plain' })).toBe(415);
    expect(await list(cookie)).toHaveLength(1);
  });

  it('is listed for its owner and revoked by them alone', async () => {
    const { url, page, cookie, status, post, list, logs } = await start();
    const [first, second] = [await createToken(url, cookie, '<b>one'), await createToken(url, cookie, 'two')];
    const { id } = (await list(cookie)).find(({ name }) => name === '<b>one');
    expect((await send(page, { headers: { ...cookie, ...HTML } })).text).not.toMatch(/<b>one|meldgate_pat_/);
    const bob = await logIn(url, BOB);
    await post({ revoke: id }, bob);
    expect([await list(bob), await status('/', bearer(first)), await status('/', bearer(id))]).toEqual([
      [],
      200,
      401,
    ]);
    expect((await post({ revoke: id }, cookie)).json().tokens).toMatchObject([{ name: 'two' }]);
    expect([await status('/', bearer(first)), await status('/', bearer(second))]).toEqual([401, 200]);
    await expect
      .poll(() => logs().filter(({ event }) => event === 'token_revoked'), SOON)
      .toMatchObject([{ user: 'alice', token_id: id }]);
  });

  it('is one of at most 100, however requests race, and an ended one makes room', async () => {
    const { cookie, post, list } = await start();
    const statuses = await times(105, async () => (await post({ name: 'x' }, cookie)).status);
    expect(statuses.toSorted((a, b) => a - b)).toEqual([...Array(100).fill(200), ...Array(5).fill(409)]);
    await post({ revoke: (await list(cookie))[0].id }, cookie);
    expect((await post({ name: 'x' }, cookie)).status).toBe(200);
  });

  it("ends when a later sign-in finds that its owner's name is an unverified address", async () => {
    const auth = { personal_tokens: true };
    const { url, script, signIn, status } = await startScripted(
      auth,
      { username_claim: 'email' },
      {},
      onDisk(),
    );
    script.claims = { email: 'alice@a.test', email_verified: true };
    const token = bearer(await createToken(url, cookiesOf(await signIn())));
    expect(await status('/', token)).toBe(200);
    script.claims = { email: 'alice@a.test', email_verified: false };
    expect((await signIn()).status).toBe(401);
    skipAhead(2);
    expect(await status('/', token)).toBe(401);
  });

  it('outlasts its session, and ends after personal_token_ttl', async () => {
    const { url, cookie, status } = await start();
    const token = bearer(await createToken(url, cookie));
    skipAhead(29 * 86_400);
    expect([await status('/', cookie), await status('/', token)]).toEqual([401, 200]);
    skipAhead(86_400);
    expect(await status('/', token)).toBe(401);
  });

  it("has the claims of its owner's latest sign-in or refresh, and never their access token", async () => {
    const auth = { personal_tokens: true, allow: { claims: { team: ['red'] } } };
    const { url, script, signIn, status, seen } = await startScripted(auth, {}, {}, onDisk());
    script.claims = { team: 'red' };
    const cookie = cookiesOf(await signIn());
    const token = bearer(await createToken(url, cookie));
    expect([await status('/', token), seen().authorization]).toEqual([200, undefined]);

    script.claims = { team: 'blue' };
    expect((await signIn()).status).toBe(403);
    // The older session still has the old claims, and must not bring them back by making a token.
    const another = bearer(await createToken(url, cookie));
    skipAhead(2);
    expect([await status('/', token), await status('/', another)]).toEqual([403, 403]);

    script.claims = { team: 'red' };
    skipAhead(700);
    expect([await status('/', cookie), await status('/', token)]).toEqual([200, 200]);
  });

  it('counts on the routes that share its session, and on no other', async () => {
    const upstream = (await service()).url;
    const shared = { basic_auth: [ALICE], session: { name: 'staff' } };
    const routes = Object.entries({
      home: { ...shared, personal_tokens: true },
      wiki: shared,
      admin: { ...shared, scopes: ['admin'] },
      others: { ...shared, basic_auth: [BOB] },
      apart: { basic_auth: [ALICE], personal_tokens: true },
    }).map(([name, auth]) => ({ name, path: `/${name}`, upstream, auth }));
    const { url } = await startGateway({ server: onDisk(), routes });
    const token = bearer(await createToken(`${url}/home`, await logIn(`${url}/wiki`)));
    expect(await Promise.all(routes.map(({ path }) => statusAt(`${url}${path}/`, token)))).toEqual([
      200, 200, 403, 401, 401,
    ]);
  });

  it('ends with its connections when it is revoked, or its owner is denied, removed or given a new password', async () => {
    const upstream = (await startLiveSite()).url;
    const server = {
      ...onDisk(),
      listen: '127.0.0.1:0',
      session_key: SESSION_KEY,
      shutdown_timeout: '100ms',
    };
    const configOf = (auth) => ({
      server,
      routes: [{ name: 'site', upstream, auth: { personal_tokens: true, ...auth } }],
    });
    const users = ['stays', 'revokes', 'denied', 'removed', 'renewed'].map((username) => ({
      username,
      password: 'first',
    }));
    const { url, gateway } = await startGateway(configOf({ basic_auth: users }));
    const holders = [];
    for (const user of users) {
      const cookie = await logIn(url, user);
      const made = (
        await postForm(`${url}/_gateway/tokens`, { name: 'x' }, { ...cookie, ...JSON_ONLY })
      ).json();
      holders.push({ cookie, ...made, count: await connect(url, bearer(made.token)) });
    }
    await postForm(`${url}/_gateway/tokens`, { revoke: holders[1].id }, holders[1].cookie);
    const left = [...users.slice(0, 3), { username: 'renewed', password: 'second' }];
    await gateway.reload(configOf({ basic_auth: left, deny: { usernames: ['denied'] } }));
    expect(await Promise.all(holders.map(({ token }) => statusAt(url, bearer(token))))).toEqual([
      200, 401, 403, 401, 401,
    ]);
    await expect
      .poll(() => holders.map(({ count }) => count()), { timeout: 10_000 })
      .toEqual([2, 0, 0, 0, 0]);
  });

  it('needs a lasting store and a way to sign in', async () => {
    await expect(start({}, { store: 'memory' })).rejects.toThrow(/personal_tokens: needs a store.*file:PATH/);
    await expect(start({ basic_auth: [] })).rejects.toThrow('personal_tokens: needs a way to sign in');
  });
});
