import { describe, expect, it } from 'vitest';
import { send } from '../support/client.js';
import { service } from '../support/servers.js';
import { createIssuer, secondsFromNow } from '../support/tokens.js';
import { cookiesOf, HTML, postForm, skipAhead, SOON, startGuarded, times } from './setup.js';

/** A provider that does as `script` says. The real one is met in the browser's tests. */
async function startScripted(auth = {}, oidc = {}, route = {}) {
  const script = {
    claims: {},
    answer: {} as object | string,
    userinfoStatus: 200,
    isDown: false,
    nonce: '',
    challenge: '',
  };
  const provider = await service(async ({ url, headers }, response) => {
    if (script.isDown) return '<html>';
    if (url === '/jwks') return { keys: [issuer.jwk] };
    if (url === '/userinfo') {
      response.statusCode = script.userinfoStatus;
      return { sub: 'alice', email: 'alice@a.test' };
    }
    if (url !== '/token') return metadata;
    if (script.challenge) {
      response.statusCode = 401;
      response.setHeader('www-authenticate', script.challenge);
      return {};
    }
    if (headers.authorization !== `Basic ${btoa('my+client:a%2Bb%40c')}`) {
      response.statusCode = 401;
      return { error: 'invalid_client' };
    }
    if (typeof script.answer === 'string') return script.answer;
    const id = await issuer.sign({
      aud: 'my client',
      iat: secondsFromNow(0),
      nonce: script.nonce,
      ...script.claims,
    });
    const tokens = { access_token: `opaque-${provider.calls.length}`, id_token: id, refresh_token: 'again' };
    return { ...tokens, token_type: 'Bearer', expires_in: 600, scope: 'openid read', ...script.answer };
  });
  const issuer = createIssuer(provider.url);
  const metadata = {
    issuer: provider.url,
    authorization_endpoint: `${provider.url}/authorize`,
    token_endpoint: `${provider.url}/token`,
    userinfo_endpoint: `${provider.url}/userinfo`,
    jwks_uri: `${provider.url}/jwks`,
    id_token_signing_alg_values_supported: ['ES256'],
  };
  const settings = { endpoint: `${provider.url}/`, client_id: 'my client', client_secret: 'a+b@c', ...oidc };
  const gateway = await startGuarded({ oidc: settings, ...auth }, route);

  function follow(started) {
    const query = Object.fromEntries(new URL(started.headers.location).searchParams);
    script.nonce = query.nonce;
    const callback = gateway.url + new URL(query.redirect_uri).pathname;
    const finish = (search = `code=1&state=${query.state}`, headers = cookiesOf(started)) =>
      send(`${callback}?${search}`, { headers });
    return { query, finish };
  }
  const begin = async () => follow(await postForm(`${gateway.url}/_gateway/login?next=/p`));
  const signIn = async () => (await begin()).finish();
  return { ...gateway, provider, script, follow, begin, signIn };
}

describe('OIDC', () => {
  it('uses PKCE, state and nonce, and works with an opaque token and a name from userinfo', async () => {
    const { url, begin, provider, status, seen } = await startScripted(
      { scopes: ['read'] },
      { scopes: ['read'] },
    );
    const page = await send(url, { headers: HTML });
    expect([page.status, page.headers['set-cookie'], provider.calls]).toEqual([401, undefined, []]);
    const { query, finish } = await begin();
    expect(query).toMatchObject({
      scope: 'openid read',
      code_challenge_method: 'S256',
      redirect_uri: `${url}/_gateway/callback`,
    });
    const answer = await finish();
    expect([answer.status, answer.headers.location]).toEqual([303, '/p']);
    expect(await status('/p', cookiesOf(answer))).toBe(200);
    expect(seen()).toMatchObject({
      'x-aggregator-username': 'alice@a.test',
      'x-aggregator-scopes': 'openid,read',
    });
    expect(seen().authorization).toMatch(/^Bearer opaque/);
    expect(await status('/_gateway/nothing')).toBe(404);
  });

  it('refuses a callback that is replayed, late, or meant for another browser', async () => {
    const { begin, logText } = await startScripted();
    const [late, { query, finish }] = [await begin(), await begin()];
    expect((await finish(undefined, { cookie: '' })).status).toBe(400);
    expect((await finish(`code=1&state=${query.state}x`)).status).toBe(400);
    expect((await finish()).status).toBe(303);
    const replay = await finish();
    expect([replay.status, replay.headers['set-cookie']]).toEqual([400, undefined]);
    skipAhead(601);
    expect((await late.finish()).status).toBe(400);
    await expect.poll(logText, SOON).toContain("the callback's state");
  });

  it('shows the login page when the provider says no', async () => {
    const { query, finish } = await (await startScripted()).begin();
    const answer = await finish(`error=access_denied&state=${query.state}`);
    expect([answer.status, answer.text.includes('did not sign you in')]).toEqual([401, true]);
  });

  it.each([
    ['invalid_grant', 401],
    ['invalid_scope', 502],
  ])("lets a callback with error=%s get %i, and spoil nobody else's sign-in", async (error, expected) => {
    const { begin, signIn } = await startScripted();
    const { query, finish } = await begin();
    expect((await finish(`error=${error}&state=${query.state}`)).status).toBe(expected);
    expect((await signIn()).status).toBe(303);
  });

  it.each([
    ['Basic realm="clients"', [502, 200]],
    ['Bearer error="invalid_token"', [401, 401]],
  ])('takes a refresh that meets the challenge %s for %j', async (challenge, expected) => {
    const { script, signIn, status } = await startScripted();
    const headers = cookiesOf(await signIn());
    script.challenge = challenge;
    skipAhead(700);
    const first = await status('/', headers);
    script.challenge = '';
    skipAhead(3);
    expect([first, await status('/', headers)]).toEqual(expected);
  });

  it.each([
    { claims: { nonce: 'other' } },
    { claims: { aud: 'other' } },
    { claims: { iss: 'https://other.test' } },
    { claims: { exp: 1 } },
    { answer: { id_token: undefined } },
    { answer: 'leaked <html>' },
    { userinfoStatus: 500 },
  ])('gives 502 and no login for %j', async (fault) => {
    const { script, signIn, logText } = await startScripted();
    Object.assign(script, fault);
    const answer = await signIn();
    expect([answer.status, cookiesOf(answer).cookie]).toEqual([502, '']);
    await expect.poll(logText, SOON).toContain('identity provider');
    expect(logText()).not.toMatch(/leaked|eyJ|opaque|a\+b/);
  });

  it('refuses an ID token that another key signed', async () => {
    const { script, begin, provider } = await startScripted();
    const { query, finish } = await begin();
    const claims = { aud: 'my client', iat: secondsFromNow(0), nonce: query.nonce };
    script.answer = { id_token: await createIssuer(provider.url).sign(claims) };
    expect((await finish()).status).toBe(502);
  });

  it('takes no scope for granted because it was asked for', async () => {
    const { script, signIn } = await startScripted({ scopes: ['admin'] }, { scopes: ['admin'] });
    script.answer = { scope: undefined };
    expect((await signIn()).status).toBe(403);
  });

  it('starts while the provider is down, and refuses one that names another issuer', async () => {
    const { url, script, signIn } = await startScripted();
    script.isDown = true;
    expect((await postForm(`${url}/_gateway/login`)).status).toBe(502);
    script.isDown = false;
    expect((await signIn()).status).toBe(303);
    const other = await startScripted({}, { issuer: 'https://other.test' });
    expect((await postForm(`${other.url}/_gateway/login`)).status).toBe(502);
  });

  it('finds the provider by issuer alone', async () => {
    const { provider } = await startScripted();
    const { url } = await startGuarded({
      oidc: { issuer: provider.url, client_id: 'a', client_secret: 'b' },
    });
    const { headers } = await postForm(`${url}/_gateway/login`);
    expect(headers.location).toContain(`${provider.url}/authorize?`);
  });

  it.each([
    { auth_path: '/app/start', callback_path: '/app/back' },
    { auth_path: '/app/_gateway/start', redirect_uri: 'https://app.test/app/_gateway/back' },
  ])('serves %j as whole paths', async (paths) => {
    const { url, follow } = await startScripted({}, paths, { path: '/app' });
    const answer = await follow(await send(url + paths.auth_path)).finish();
    expect([answer.status, answer.headers.location]).toEqual([303, '/app/']);
  });

  it('keeps at most five sign-ins under way in one browser', async () => {
    const { url } = await startScripted();
    const started = await times(5, () => postForm(`${url}/_gateway/login`));
    const cookies = started.map((answer) => cookiesOf(answer).cookie);
    const { headers } = await postForm(`${url}/_gateway/login`, {}, { cookie: cookies.join('; ') });
    expect(headers['set-cookie']!.map((line) => line.split(';')[0])).toEqual([
      cookies[0].replace(/=.*/, '='),
      expect.stringMatching(/^auth-site~flow-.*=v1\./),
    ]);
  });

  it('refreshes scopes with the tokens, and never into another user', async () => {
    const { script, signIn, status, seen } = await startScripted();
    const headers = cookiesOf(await signIn());
    script.answer = { scope: 'less' };
    skipAhead(700);
    expect([await status('/', headers), seen()['x-aggregator-scopes']]).toEqual([200, 'less']);
    script.claims = { sub: 'mallory' };
    skipAhead(700);
    expect(await status('/', headers)).toBe(401);
  });
});
