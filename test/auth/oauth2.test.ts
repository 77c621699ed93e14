import { createServer } from 'node:https';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { parseConfig } from '../../src/config/parse.js';
import { createCertificate } from '../support/certificate.js';
import { send } from '../support/client.js';
import { PASSWORD, startProvider } from '../support/provider.js';
import { listen, SESSION_KEY } from '../support/servers.js';
import { basic, createIssuer } from '../support/tokens.js';
import {
  cookiesOf,
  failWith,
  FIELDS,
  logIn,
  postForm,
  RIGHT,
  skipAhead,
  SOON,
  startGuarded,
  startTokenEndpoint,
  times,
} from './setup.js';

const ODD_CLIENT = { client_id: 'my client', client_secret: 'a+b@c' };

describe('the password grant', () => {
  it('works with a provider that wants the client credentials form-encoded', async () => {
    const { oauth2, check } = await startProvider({ client: ODD_CLIENT });
    const { status } = await startGuarded({ oauth2, jwt_checks: [check] });
    expect(await status('/', basic('alice', 'wrong'))).toBe(401);
    expect(await status('/', basic('alice', PASSWORD))).toBe(200);
  });

  it.each([
    ['raw', basic('my client', 'a+b@c'), 2],
    ['encoded', basic('my+client', 'a%2Bb%40c'), 3],
  ])('remembers that a provider wants them %s', async (_way, wanted, calls) => {
    const { auth, script, grants } = await startTokenEndpoint();
    script.answer = (fields, response, { headers }) =>
      headers.authorization === wanted.authorization
        ? undefined
        : failWith(401, { error: 'unauthorized' })(fields, response);
    const { url } = await startGuarded({ ...auth, oauth2: { ...auth.oauth2, ...ODD_CLIENT } });
    await logIn(url);
    await logIn(url);
    expect(grants).toHaveLength(calls);
  });

  it.each([
    [401, 401, { error: 'invalid_grant' }],
    [401, 401, { error: 'invalid_client', error_description: 'Bad credentials' }],
    [401, 401, ''],
    [401, 200, { error: 'invalid_grant' }],
    [502, 401, { error: 'invalid_client' }],
    [502, 400, { error: 'unsupported_grant_type' }],
    [502, 500, { error: 'server_error' }],
    [502, 429, { error: 'slow_down' }],
    [502, 302, ''],
    [502, 200, {}],
    [502, 200, { access_token: 'leaked\r\ntoken' }],
    [502, 200, 'leaked <html>'],
    [502, 200, '"leaked"'],
    [502, 403, '<html>leaked'],
  ])('gives %i when the provider answers %i %j', async (expected, given, body) => {
    const { auth, script } = await startTokenEndpoint();
    script.answer = failWith(given, body, JSON.stringify(body).includes('<html>') ? 'text/html' : undefined);
    const { url, status, logText } = await startGuarded(auth);
    expect(await status('/', RIGHT)).toBe(expected);
    const form = await postForm(`${url}/_gateway/login`, FIELDS);
    expect([form.status, form.text.includes('Wrong username')]).toEqual([expected, expected === 401]);
    await expect.poll(logText, SOON).toContain('identity provider');
    expect(logText()).not.toMatch(/leaked|wonder/);
  });

  it('gives 502 when the provider is down, or its token fails jwt_checks', async () => {
    const { auth, close } = await startTokenEndpoint();
    const { status, logText } = await startGuarded({ ...auth, jwt_checks: [createIssuer().check] });
    expect(await status('/', RIGHT)).toBe(502);
    await close();
    expect(await status('/', RIGHT)).toBe(502);
    await expect.poll(logText, SOON).toMatch(/does not pass jwt_checks[^]*ECONNREFUSED/);
  });

  it('gives 502 when the provider hangs in the middle of its answer', async () => {
    const { auth, script } = await startTokenEndpoint();
    const { status } = await startGuarded(auth);
    const timeUp = new AbortController();
    const timeout = vi.spyOn(AbortSignal, 'timeout').mockReturnValue(timeUp.signal);
    onTestFinished(() => timeout.mockRestore());
    script.answer = (_fields, response) =>
      response.write('{"access', () => setTimeout(() => timeUp.abort(), 20));
    expect(await status('/', RIGHT)).toBe(502);
    expect(timeout).toHaveBeenCalledWith(10_000);
  });

  it("trusts the provider's certificate as the route says", async () => {
    const { auth, tokens } = await startTokenEndpoint();
    const tls = await createCertificate();
    const answer = JSON.stringify(await tokens());
    const { port } = await listen(createServer(tls, (_request, response) => response.end(answer)));
    const oauth2 = { ...auth.oauth2, token_url: `https://127.0.0.1:${port}/token` };
    const statusWith = async (route) => (await startGuarded({ ...auth, oauth2 }, route)).status('/', RIGHT);
    expect(await statusWith({})).toBe(502);
    expect(await statusWith({ ca: tls.cert })).toBe(200);
    expect(await statusWith({ insecure_skip_verify: true })).toBe(200);
  });

  it('is refused at start-up with settings that could never work', () => {
    const client = { client_id: 'a', client_secret: 'secret\n' };
    const oidc = {
      ...client,
      endpoint: 'https://a.test',
      callback_path: '/cb',
      redirect_uri: 'https://b.test/?a',
    };
    const auth = { oauth2: { ...client, token_url: 'https://a.test' }, oidc, scope_key: 'x' };
    const routes = [{ name: 'a', path: '/app', upstream: 'http://a.test', auth }];
    for (const key of [
      'oauth2.client_secret',
      'oidc.callback_path',
      'oidc.redirect_uri',
      'scope_key',
      'server.store',
    ]) {
      expect(() =>
        parseConfig({
          server: { session_key: SESSION_KEY, store: 'rediss://a.test?ca=missing.pem' },
          routes,
        }),
      ).toThrow(key);
    }
  });
});

describe('a refresh', () => {
  async function signedIn() {
    const provider = await startTokenEndpoint();
    const gateway = await startGuarded(provider.auth);
    return { provider, ...gateway, headers: await logIn(gateway.url) };
  }

  it('happens once for racing requests with an expired token and a single-use refresh token', async () => {
    const { oauth2, check, grants } = await startProvider({ tokenSeconds: 600 });
    const { url, status, upstream } = await startGuarded({ oauth2, jwt_checks: [check] });
    const headers = await logIn(url, { username: 'alice', password: PASSWORD });
    skipAhead(700);
    expect(new Set(await times(20, () => status('/', headers)))).toEqual(new Set([200]));
    expect(await status('/', headers), 'the old cookie, later').toBe(200);
    expect(grants).toEqual(['password', 'refresh_token']);
    expect(new Set(upstream.calls.map((call) => call.headers.authorization)).size).toBe(1);
    skipAhead(700);
    expect([await status('/', headers), grants.length]).toEqual([200, 3]);
  });

  it('comes before expiry, in an answer that no cache may keep', async () => {
    const { url, provider, headers, status, seen } = await signedIn();
    await status('/', headers);
    const before = seen().authorization;
    skipAhead(550);
    // A request whose token is still good does not wait long for a new one.
    const answer = await vi.waitUntil(async () => {
      const given = await send(url, { headers });
      return given.headers['set-cookie'] && given;
    }, SOON);
    expect(answer.headers['cache-control']).toBe('no-store');
    expect(seen().authorization).not.toBe(before);
    const later = await send(url, { headers: cookiesOf(answer) });
    expect([later.status, later.headers['set-cookie'], provider.grants.length]).toEqual([200, undefined, 2]);
  });

  it('keeps the old refresh token when the reply has none', async () => {
    const { provider, headers, status } = await signedIn();
    provider.script.answer = async () => ({ access_token: (await provider.tokens()).access_token });
    for (let round = 0; round < 2; round++) {
      skipAhead(700);
      expect(await status('/', headers)).toBe(200);
    }
    expect(provider.grants.map((grant) => grant.refresh_token)).toEqual([
      undefined,
      'refresh-1',
      'refresh-1',
    ]);
  });

  it('that the provider refuses ends the login', async () => {
    const { provider, headers, status } = await signedIn();
    provider.script.answer = failWith(400, { error: 'invalid_grant' });
    skipAhead(550);
    await expect.poll(() => status('/', headers), SOON).toBe(401);
    expect([await status('/', headers), provider.grants.length]).toEqual([401, 2]);
  });

  it.each([
    [503, {}],
    [401, { error: 'invalid_client' }],
  ])(
    'that fails with %i %j leaves a good token in use, then gives 502 until that is over',
    async (given, body) => {
      const { provider, headers, status } = await signedIn();
      provider.script.answer = failWith(given, body);
      skipAhead(550);
      expect(await status('/', headers)).toBe(200);
      skipAhead(100);
      expect(await status('/', headers)).toBe(502);
      provider.script.answer = undefined;
      skipAhead(3);
      expect(await status('/', headers)).toBe(200);
    },
  );

  it('is not possible without a refresh token, so the login ends with its token', async () => {
    const { url, provider, status } = await signedIn();
    provider.script.answer = async () => ({ access_token: (await provider.tokens()).access_token });
    const headers = await logIn(url);
    skipAhead(550);
    expect(await status('/', headers)).toBe(200);
    skipAhead(60);
    expect(await status('/', headers)).toBe(401);
  });
});
