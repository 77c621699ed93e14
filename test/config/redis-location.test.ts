import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseRedisLocation } from '../../src/config/redis-location.js';
import { runs } from '../support/seed.js';

it.each([
  ['redis://cache', { topology: 'single', nodes: [{ host: 'cache', port: 6379 }], db: 0, usesTls: false }],
  [
    'REDISS://u:p@ss@[::1]:1/2?ca=/a.pem',
    { username: 'u', password: 'p@ss', db: 2, ca: '/a.pem', usesTls: true },
  ],
  [
    'redis+sentinel://:a,b@one,[::1]:5000/my%20main/4',
    {
      password: 'a,b',
      nodes: [
        { host: 'one', port: 26_379 },
        { host: '::1', port: 5000 },
      ],
      primaryName: 'my main',
      db: 4,
    },
  ],
  ['rediss+cluster://a:1,b:2/', { topology: 'cluster', nodes: [{ port: 1 }, { port: 2 }], usesTls: true }],
])('reads %s', (text, expected) => {
  expect(parseRedisLocation(text)).toMatchObject(expected);
});

it.each([
  'redis://',
  'redis://a:1,b:2',
  'redis://:pass#word@a',
  'redis+sentinel://a:1,b:2',
  'redis+sentinel://a:1,/main',
  'redis+sentinel://a:1, b:2/main',
  'redis+cluster://a:1/2',
  'redis+cluster://a:99999',
  'redis+ring://a',
])('refuses %s', (text) => {
  expect(parseRedisLocation(text)).toBeUndefined();
});

it('gives back any percent-encoded user and password', () => {
  const word = fc.string({ unit: 'grapheme' });
  const property = fc.property(word, word, (username, password) => {
    const credentials = [username, password].map(encodeURIComponent).join(':');
    expect(parseRedisLocation(`redis+cluster://${credentials}@a,b`)).toMatchObject({ username, password });
  });
  fc.assert(property, runs(200));
});
