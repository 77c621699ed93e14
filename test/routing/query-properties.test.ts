import fc from 'fast-check';
import { expect, it } from 'vitest';
import { queryValue, withoutParameters } from '../../src/http/query.js';
import { runs } from '../support/seed.js';

const PIECES = [
  'a',
  'b',
  'a b',
  '%61',
  '%6',
  '%',
  '+',
  '%20',
  '=',
  '%3D',
  '&',
  '&',
  '?',
  '%C3%A9',
  '%C3',
  ',',
];
const search = fc.array(fc.constantFrom(...PIECES), { maxLength: 12 }).map((pieces) => `?${pieces.join('')}`);
const name = fc.constantFrom('a', 'ab', 'a b', 'a=', 'é', '?a', '%');

it('reads a parameter as URLSearchParams does', () => {
  fc.assert(
    fc.property(search, name, (query, wanted) => {
      const values = new URLSearchParams(query).getAll(wanted);
      expect(queryValue(query, wanted)).toBe(values.length > 0 ? values.join(',') : undefined);
    }),
    runs(1000),
  );
});

it('removes a parameter however it is spelled, and keeps the others', () => {
  fc.assert(
    fc.property(search, name, (query, removed) => {
      const others = [...new URLSearchParams(query)].filter(([it]) => it !== removed);
      expect([...new URLSearchParams(withoutParameters(query, [removed]))]).toEqual(others);
    }),
    runs(1000),
  );
});
