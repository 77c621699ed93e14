import fc from 'fast-check';
import { expect, it } from 'vitest';
import { callerClaimsOf, callerValue, parseTemplate } from '../../src/config/placeholders.js';

it('splits text into literals and placeholders', () => {
  expect(parseTemplate('/carts/{caller.sub}?a={query.a}{id}')).toEqual([
    '/carts/',
    { name: 'caller.sub' },
    '?a=',
    { name: 'query.a' },
    { name: 'id' },
  ]);
  expect(parseTemplate('{"user":"{caller.https://corp.test/id}"}')).toEqual([
    '{"user":"',
    { name: 'caller.https://corp.test/id' },
    '"}',
  ]);
});

it('loses no character of any text', () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom('{', '}', 'a', '.', ' ', '"') }), (text) => {
      const pieces = parseTemplate(text).map((it) => (typeof it === 'string' ? it : `{${it.name}}`));
      expect(pieces.join('')).toBe(text);
    }),
  );
});

it.each([
  ['username', 'ada'],
  ['scopes', ['read']],
  ['id', '7'],
  ['realm.roles', ['ops', '2']],
  ['https://corp.test/team', 'blue'],
  ['realm', undefined],
  ['email', undefined],
  ['none', undefined],
  ['constructor.name', undefined],
])('gives {caller.%s} the value %j', (name, value) => {
  const claims = {
    username: 'other',
    id: 7,
    realm: { roles: ['ops', 2, {}] },
    'https://corp.test/team': 'blue',
    email: 'boss@corp.test',
    email_verified: false,
    none: [],
  };
  expect(callerValue({ username: 'ada', scopes: ['read'], claims }, name)).toEqual(value);
});

it('lists the claims that a route names', () => {
  const route = {
    request_headers: { a: '{caller.username} {caller.email}', b: '{caller.realm.roles}' },
    aggregation: { composites: [{ parts: { cart: { get: '/carts/{caller.sub}/{id}' } } }] },
  };
  expect(callerClaimsOf(route)).toEqual(['email', 'realm.roles', 'sub', 'email_verified']);
});
