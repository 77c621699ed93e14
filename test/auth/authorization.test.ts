import { describe, expect, it } from 'vitest';
import { basic, createIssuer, secondsFromNow } from '../support/tokens.js';
import { startScripted } from './scripted-provider.js';
import { ALICE, cookiesOf, logIn, RIGHT, skipAhead, startGuarded, startTokenEndpoint } from './setup.js';

const SITES_OWN = { authorization: 'Bearer the-sites-own' };

async function start(authorization: string) {
  const provider = await startTokenEndpoint();
  const gateway = await startGuarded({ ...provider.auth, authorization, excludes: ['/open'] });
  const passedOn = async (headers, path = '/') => {
    expect(await gateway.status(path, headers)).toBe(200);
    return gateway.seen().authorization;
  };
  return { ...gateway, provider, passedOn, cookie: await logIn(gateway.url) };
}

describe('authorization', () => {
  it("keep passes on the client's header, unless that signed it in", async () => {
    const { passedOn, cookie, provider, status, seen } = await start('keep');
    expect(await passedOn({ ...cookie, ...SITES_OWN })).toBe(SITES_OWN.authorization);
    expect(seen()['x-aggregator-username']).toBe('alice');
    expect(await passedOn(SITES_OWN, '/open')).toBe(SITES_OWN.authorization);
    for (const headers of [cookie, RIGHT, await provider.issuer.bearer()])
      expect(await passedOn(headers)).toBeUndefined();
    expect(await status('/', SITES_OWN)).toBe(401);
  });

  it('keep never takes a password beside a good cookie for a guess', async () => {
    const { passedOn, cookie, provider, status } = await start('keep');
    const sites = basic(ALICE.username, 'for the site');
    for (let round = 0; round < 12; round++)
      expect(await passedOn({ ...cookie, ...sites })).toBe(sites.authorization);
    expect(provider.grants).toHaveLength(1);
    expect(await status('/', RIGHT)).toBe(200);
  });

  it('remove sends none, on an open path either', async () => {
    const { passedOn, cookie, provider } = await start('remove');
    for (const headers of [cookie, { ...cookie, ...SITES_OWN }, RIGHT, await provider.issuer.bearer()])
      expect(await passedOn(headers)).toBeUndefined();
    expect(await passedOn(RIGHT, '/open')).toBeUndefined();
  });

  it.each([
    ['token', 401],
    ['keep', 200],
    ['remove', 200],
  ])(
    '%s gives a login that has outlived its only token a %i, until session_ttl',
    async (authorization, expected) => {
      const issuer = createIssuer();
      const { script, signIn, status } = await startScripted({ authorization, jwt_checks: [issuer.check] });
      const jwt = await issuer.sign({ exp: secondsFromNow(600) });
      const logins: object[] = [];
      for (const token of ['opaque', jwt]) {
        script.answer = { access_token: token, refresh_token: undefined };
        logins.push(cookiesOf(await signIn()));
      }
      const statuses = () => Promise.all(logins.map((headers) => status('/', headers)));
      skipAhead(7 * 3600);
      expect(await statuses()).toEqual([expected, expected]);
      expect(await status('/', { authorization: `Bearer ${jwt}` })).toBe(401);
      skipAhead(3601);
      expect(await statuses()).toEqual([401, 401]);
    },
  );
});
