import { describe, expect, it } from 'vitest';
import { createIssuer } from '../support/tokens.js';
import { ALICE, RIGHT, startGuarded } from './setup.js';

const ONCE = { requests: 1, per: '1h' };

describe('whom rate_limit takes for one caller', () => {
  it.each([
    ['2001:db8::1', '2001:DB8:0:0:ffff::2', 429],
    ['2001:db8::1', '2001:db8:0:1::1', 200],
    ['192.0.2.1', '192.0.2.2', 200],
  ])('after %s, %s gets %i', async (first, second, expected) => {
    const route = { rate_limit: { ...ONCE, by: 'ip' } };
    const { status } = await startGuarded(undefined, route, { trusted_proxies: ['127.0.0.1'] });
    expect(await status('/', { 'x-forwarded-for': first })).toBe(200);
    expect(await status('/', { 'x-forwarded-for': second })).toBe(expected);
  });

  it("tells one name's issuers apart, and tokens without a name", async () => {
    const [one, other] = [createIssuer(), createIssuer('https://other.test')];
    const auth = { basic_auth: [ALICE], jwt_checks: [one.check, other.check] };
    const { status } = await startGuarded(auth, { rate_limit: ONCE });
    const nameless = (claims) => one.bearer({ sub: undefined, ...claims });
    const callers = await Promise.all([
      one.bearer(),
      other.bearer(),
      nameless({ client_id: 'alice' }),
      nameless({ azp: 'job' }),
      nameless({ jti: '1' }),
      nameless({ jti: '2' }),
    ]);
    for (const expected of [200, 429]) {
      for (const headers of [RIGHT, ...callers]) expect(await status('/', headers)).toBe(expected);
    }
    expect(await status('/', await one.bearer({ jti: 'new' }))).toBe(429);
    expect(await status('/', await nameless({ azp: 'job', jti: 'new' }))).toBe(429);
  });
});
