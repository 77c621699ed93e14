import { createPrivateKey } from 'node:crypto';
import { SignJWT, UnsecuredJWT } from 'jose';
import { describe, expect, it } from 'vitest';
import { createCertificate } from '../support/certificate.js';
import { send } from '../support/client.js';
import { service, startGateway } from '../support/servers.js';
import { createIssuer, secondsFromNow } from '../support/tokens.js';
import { skipAhead, SOON, startGuarded, times } from './setup.js';

const issuer = createIssuer();
const start = (check = {}, auth = {}) =>
  startGuarded({ jwt_checks: [{ ...issuer.check, ...check }], ...auth });

describe('a bearer token', () => {
  it.each(['HS256', 'HS512', 'RS256', 'PS384', 'ES256', 'ES512', 'EdDSA'])(
    'verifies with %s',
    async (alg) => {
      const { check, bearer } = createIssuer('https://a.test', alg);
      const { status, seen } = await startGuarded({ jwt_checks: [check] });
      const headers = await bearer({ scope: ['a', 'b'] });
      expect(await status('/', { ...headers, 'x-aggregator-username': 'root' })).toBe(200);
      expect(seen()).toMatchObject({
        ...headers,
        'x-aggregator-username': 'alice',
        'x-aggregator-scopes': 'a,b',
      });
    },
  );

  it('verifies with a key in PKCS1, or in a certificate', async () => {
    const rsa = createIssuer('https://a.test', 'RS256');
    const { cert, key } = await createCertificate();
    const { status } = await startGuarded({
      jwt_checks: [
        { ...rsa.check, secret: rsa.publicKey!.export({ type: 'pkcs1', format: 'pem' }) },
        { alg: 'ES256', issuer: 'https://b.test', secret: cert },
      ],
    });
    const token = await new SignJWT({ iss: 'https://b.test' })
      .setProtectedHeader({ alg: 'ES256' })
      .sign(createPrivateKey(key));
    expect(await status('/', await rsa.bearer())).toBe(200);
    expect(await status('/', { authorization: `Bearer ${token}` })).toBe(200);
  });

  it.each([{ scope: 'read write' }, { scope: ['read'] }, { scp: 'read' }])(
    'grants read by %j',
    async (claims) => {
      const { status } = await start({}, { scopes: ['read', 'other'] });
      expect(await status('/', await issuer.bearer(claims))).toBe(200);
      expect(await status('/', await issuer.bearer({ scope: 'reader' }))).toBe(403);
    },
  );

  it.each([
    [{ username: 'a', user_name: 'b' }, 'a'],
    [{ user_name: 'b', preferred_username: 'c' }, 'b'],
    [{ preferred_username: 'c', email: 'd' }, 'c'],
    [{ username: {}, email: 'd@e.test' }, 'd@e.test'],
    [{ username: 'José 李' }, 'Jos%C3%A9 %E6%9D%8E'],
    [{ username: ' a\r\n%41 ' }, '%20a%0D%0A%2541%20'],
  ])('with %j names %s', async (claims, name) => {
    const { status, seen } = await start();
    await status('/', await issuer.bearer({ ...claims, scope: ['x,admin'] }));
    expect(seen()).toMatchObject({ 'x-aggregator-username': name, 'x-aggregator-scopes': 'x%2Cadmin' });
  });

  it('is read by the configured claims and audience', async () => {
    const { url, status } = await start({
      audience: ['api'],
      username_claim: 'https://x.test/id',
      scopes_claim: 'realm.roles',
    });
    const claims = { aud: 'api', 'https://x.test/id': 7, realm: { roles: ['r'] }, scope: 'no' };
    const answer = await send(`${url}/_gateway/whoami`, { headers: await issuer.bearer(claims) });
    expect(answer.json()).toEqual({ username: '7', scopes: ['r'] });
    expect(await status('/', await issuer.bearer({ ...claims, aud: 'other' }))).toBe(401);
    expect(await status('/', await issuer.bearer({ aud: 'api' }))).toBe(401);
  });

  it('is refused when forged, foreign, cut or out of its time, and the log says why', async () => {
    const { status, upstream, logs, logText } = await start();
    const claims = { iss: issuer.check.issuer, sub: 'alice' };
    const tokens = [
      await createIssuer().sign(),
      await issuer.sign({ iss: 'https://other.test' }),
      await issuer.sign({ exp: secondsFromNow(-60) }),
      await issuer.sign({ nbf: secondsFromNow(600) }),
      await issuer.sign({ iat: secondsFromNow(600) }),
      (await issuer.sign()).slice(0, -9),
      new UnsecuredJWT(claims).encode(),
      await new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from(issuer.check.secret)),
    ];
    for (const token of tokens) expect(await status('/', { authorization: `Bearer ${token}` })).toBe(401);
    expect(upstream.calls).toEqual([]);
    const words = ['signature', 'iss', 'exp', 'nbf', 'iat', 'bad token', 'alg', 'alg'];
    await expect
      .poll(() => logs().flatMap(({ reason }) => reason ?? []), SOON)
      .toEqual(words.map((word) => expect.stringContaining(word)));
    expect(logText()).not.toContain('eyJ');
  });

  it.each([
    ['RS256', 'RS512'],
    ['RS256', 'PS256'],
    ['HS256', 'HS512'],
  ])('of a check for %s is refused with %s, though the key is right', async (alg, other) => {
    const { check, privateKey } = createIssuer('https://a.test', alg);
    const { status } = await startGuarded({ jwt_checks: [check] });
    const statusWith = async (used: string) => {
      const token = new SignJWT({ iss: check.issuer }).setProtectedHeader({ alg: used });
      return status('/', {
        authorization: `Bearer ${await token.sign(privateKey ?? Buffer.from(check.secret))}`,
      });
    };
    expect([await statusWith(alg), await statusWith(other)]).toEqual([200, 401]);
  });

  it.each([false, 'false', 0, null])(
    'with email_verified: %j is not named by that address',
    async (verified) => {
      const claims = {
        email: 'boss@corp.test',
        preferred_username: 'Boss@corp.test',
        email_verified: verified,
      };
      const headers = await issuer.bearer(claims);
      const { status, seen } = await start();
      expect([await status('/', headers), seen()['x-aggregator-username']]).toEqual([200, 'alice']);
      const byClaim = await start({ username_claim: 'email' });
      expect(await byClaim.status('/', headers)).toBe(401);
      await expect.poll(byClaim.logText, SOON).toContain('unverified address');
    },
  );

  it('of an issuer with {tenantid} counts for the tenants that are allowed', async () => {
    const { status } = await start(
      { issuer: 'https://e.test/{tenantid}/v2.0' },
      { allow: { claims: { tid: ['t1', 't2'] } } },
    );
    const statusOf = async (tenant, tid) =>
      status('/', await issuer.bearer({ iss: `https://e.test/${tenant}/v2.0`, tid }));
    expect([await statusOf('t1', 't1'), await statusOf('t2', 't2')]).toEqual([200, 200]);
    expect([await statusOf('t3', 't1'), await statusOf('{tenantid}', 't1')]).toEqual([401, 401]);
  });

  it('is forgiven only a future iat by not_verify_expire', async () => {
    const { status } = await start({ not_verify_expire: true });
    expect(await status('/', await issuer.bearer({ iat: secondsFromNow(600) }))).toBe(200);
    expect(await status('/', await issuer.bearer({ exp: secondsFromNow(-60) }))).toBe(401);
  });

  it('expires in the cache too, after clock_tolerance', async () => {
    const { status } = await start({ clock_tolerance: '100s' });
    const headers = await issuer.bearer({ exp: secondsFromNow(-10) });
    expect(await status('/', headers)).toBe(200);
    skipAhead(91);
    expect(await status('/', headers)).toBe(401);
  });

  it('is tried against every check of its issuer, and no other', async () => {
    const [second, other] = [createIssuer(), createIssuer('https://other.test')];
    const { status } = await startGuarded({ jwt_checks: [issuer.check, other.check, second.check] });
    for (const { bearer } of [issuer, second, other]) expect(await status('/', await bearer())).toBe(200);
    expect(await status('/', await other.bearer({ iss: issuer.check.issuer }))).toBe(401);
  });

  it('that one route has seen means nothing to another', async () => {
    const { url: upstream } = await service();
    const route = (name, check) => ({ name, path: `/${name}`, upstream, auth: { jwt_checks: [check] } });
    const { url } = await startGateway({
      routes: [route('a', issuer.check), route('b', createIssuer().check)],
    });
    const headers = await issuer.bearer();
    expect((await send(`${url}/a/`, { headers })).status).toBe(200);
    expect((await send(`${url}/b/`, { headers })).status).toBe(401);
  });
});

describe('jwks_url', () => {
  async function startWithKeys() {
    skipAhead(0);
    const published: { answer: unknown } = { answer: { keys: [issuer.jwk] } };
    const keys = await service(() => published.answer);
    return { published, keys, ...(await start({ secret: undefined, jwks_url: keys.url })) };
  }

  it('is fetched once, and once more for a new kid, however many come', async () => {
    const { published, keys, status } = await startWithKeys();
    await times(5, async (jti) => expect(await status('/', await issuer.bearer({ jti }))).toBe(200));
    expect(keys.calls).toHaveLength(1);
    const next = createIssuer();
    published.answer = { keys: [issuer.jwk, next.jwk] };
    await times(5, async (jti) => expect(await status('/', await next.bearer({ jti }))).toBe(200));
    for (let round = 0; round < 5; round++)
      expect(await status('/', await createIssuer().bearer())).toBe(401);
    expect(keys.calls).toHaveLength(2);
  });

  it('drops a key that was withdrawn, even for a cached token', async () => {
    const { published, status } = await startWithKeys();
    const headers = await issuer.bearer();
    expect(await status('/', headers)).toBe(200);
    published.answer = { keys: [] };
    skipAhead(901);
    expect(await status('/', headers)).toBe(401);
  });

  it('serves through an outage for a day, and no longer', async () => {
    const { keys, status } = await startWithKeys();
    expect(await status('/', await issuer.bearer())).toBe(200);
    await keys.close();
    skipAhead(24 * 3600 - 60);
    expect(await status('/', await issuer.bearer())).toBe(200);
    skipAhead(120);
    expect(await status('/', await issuer.bearer())).toBe(502);
  });

  it('gives 502 while it has never answered, and keeps its keys through a later outage', async () => {
    const { published, keys, status } = await startWithKeys();
    published.answer = '<html>';
    for (let round = 0; round < 10; round++) expect(await status('/', await issuer.bearer())).toBe(502);
    expect(keys.calls).toHaveLength(1);
    published.answer = { keys: [issuer.jwk] };
    skipAhead(3);
    expect(await status('/', await issuer.bearer())).toBe(200);
    await keys.close();
    skipAhead(901);
    expect(await status('/', await issuer.bearer())).toBe(200);
  });
});
