import { posix } from 'node:path';
import { unescape } from 'node:querystring';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Semaphore } from '../../src/auth/semaphore.js';
import { runs } from '../support/seed.js';
import { createIssuer } from '../support/tokens.js';
import { ALICE, FIELDS, logIn, postForm, startGuarded } from './setup.js';

const character = fc
  .integer({ min: 0x21, max: 0xff })
  .filter((code) => code !== 0x7f)
  .map((code) => String.fromCharCode(code));
const headerText = fc.string({ unit: character, maxLength: 60 });
const spelled = (pieces: string[]) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 7 }).map((parts) => parts.join(''));

/** `text` with one character changed, or cut short. */
function damaged(text: string, from = 0, to = text.length - 1) {
  return fc
    .tuple(fc.integer({ min: from, max: to }), character, fc.boolean())
    .filter(([at, letter]) => text[at] !== letter)
    .map(([at, letter, isCut]) => text.slice(0, at) + (isCut ? '' : letter + text.slice(at + 1)));
}

describe('whatever a client sends', () => {
  it('no cookie or Authorization value gives an identity or an error', async () => {
    const issuer = createIssuer();
    const { check: other } = createIssuer('https://other.test');
    const { url, status } = await startGuarded({ basic_auth: [ALICE], jwt_checks: [issuer.check, other] });
    const { cookie } = await logIn(url);
    const token = await issuer.sign();
    expect([await status('/', { cookie }), await status('/', { authorization: `Bearer ${token}` })]).toEqual([
      200, 200,
    ]);
    const part = fc.json().map((json) => Buffer.from(json).toString('base64url'));
    const authorization = fc.oneof(
      headerText,
      headerText.map((text) => `Basic ${text}`),
      headerText.map((text) => `Basic ${btoa(text)}`),
      // The last character of a signature has bits to spare.
      damaged(token, 0, token.length - 2).map((text) => `Bearer ${text}`),
      part.map((header) => `Bearer ${token.replace(/^[^.]+/, header)}`),
      fc.array(part, { maxLength: 5 }).map((parts) => `Bearer ${parts.join('.')}`),
    );
    const cookies = fc.oneof(
      damaged(cookie),
      headerText,
      headerText.map((text) => `auth-site=v1.${text}~; auth-site~1=${text}`),
    );
    await fc.assert(
      fc.asyncProperty(fc.record({ authorization, cookie: cookies }), async (headers) => {
        expect(await status('/', headers)).toBe(401);
      }),
      runs(300),
    );
  });

  it('no spelling of a protected path reaches the upstream', async () => {
    const { status, upstream } = await startGuarded({
      basic_auth: [ALICE],
      includes: ['/admin/**'],
      excludes: ['/admin/open/**'],
    });
    const noise = spelled(['/', '/', '.', '..', '%2e', '%2F', '\\', '%5c', ';', ';a', 'x', '/open/']);
    const name = fc.constantFrom('admin', 'ADMIN', '%61dmin', 'Adm%69n', 'admin/open');
    await fc.assert(
      fc.asyncProperty(noise, name, noise, async (...parts) => {
        expect([200, 400, 401]).toContain(await status(`/${parts.join('')}`));
      }),
      runs(400),
    );
    const asServersRead = (path: string) =>
      posix.normalize(unescape(path.replaceAll(/;[^/]*/g, '')).replaceAll('\\', '/')).toLowerCase();
    const reached = upstream.calls.map((call) => asServersRead(call.url));
    expect(reached.length).toBeGreaterThan(20);
    expect(
      reached.filter((path) => /^\/admin(\/|$)/.test(path) && !/^\/admin\/open(\/|$)/.test(path)),
    ).toEqual([]);
  });

  it('next never leaves the origin', async () => {
    const { url } = await startGuarded({ basic_auth: [ALICE] });
    const tricky = spelled([
      '/',
      '/',
      '\\',
      '\t',
      '\r\n',
      ' ',
      '.',
      '..',
      '@',
      'https:',
      'other.test',
      '%2f',
      '／',
      '#',
    ]);
    await fc.assert(
      fc.asyncProperty(
        fc.oneof(
          tricky,
          tricky.map((text) => `/${text}`),
          fc.webUrl(),
        ),
        async (next) => {
          const { status, headers } = await postForm(
            `${url}/_gateway/login?next=${encodeURIComponent(next)}`,
            FIELDS,
          );
          expect([status, new URL(headers.location, url).origin]).toEqual([303, url]);
        },
      ),
      runs(150),
    );
  });

  it('costly checks run a few at a time, and the line for them has an end', async () => {
    const limiter = new Semaphore(2);
    let [running, most] = [0, 0];
    const job = async () => {
      most = Math.max(most, ++running);
      await new Promise(setImmediate);
      running--;
    };
    const results = await Promise.allSettled(Array.from({ length: 260 }, () => limiter.run(job)));
    expect(most).toBe(2);
    expect(results.flatMap((result) => (result.status === 'rejected' ? [result.reason.status] : []))).toEqual(
      [503, 503],
    );
  });
});
