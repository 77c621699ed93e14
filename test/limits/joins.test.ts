import { expect, it } from 'vitest';
import { documentOf, get, listOf, object, ref, text } from '../federation/support.js';
import { arrayOf, MB, onSmallHeap } from './support.js';

const DOCUMENT = documentOf(
  { '/things/{id}': get(ref('Thing')) },
  { Thing: object({ id: text, name: text, parts: listOf(ref('Thing')) }) },
);

/** Asks for thing 0. `thing` writes the JSON for an id. */
async function askForThings(thing: (id: number) => unknown) {
  const { ask, calls } = await onSmallHeap(
    ({ url }) => (url === '/openapi.json' ? DOCUMENT : thing(Number(url.split('/')[2]))),
    { a: { openapi: '/openapi.json' } },
    { strategy: 'merge' },
  );
  const answer = await ask('/things/0');
  return { ...answer, calls: calls.filter(({ url }) => url !== '/openapi.json').length };
}

const withParts = (id: number, parts: number[]) => ({
  id,
  name: 'n',
  parts: parts.map((part) => ({ id: part })),
});

it('stops at max_calls, and says that the answer is incomplete', async () => {
  const many = Array.from({ length: 10_000 }, (_, index) => index + 1);
  const { status, headers, calls } = await askForThings((id) => withParts(id, id === 0 ? many : []));
  expect([status, headers['x-aggregator-failed'], calls]).toEqual([200, 'a=503', 200]);
});

it('leaves a stub at max_depth of an endless chain', async () => {
  const { json, calls } = await askForThings((id) => withParts(id, [id + 1]));
  expect([json().parts[0].parts[0].parts[0].parts[0].parts, calls]).toEqual([[{ id: 5 }], 5]);
});

it('leaves stubs where copies of one joined answer would fill the heap', async () => {
  const heavy = `{"id":1,"name":${arrayOf('{}', MB / 2)},"parts":[]}`;
  const { status, headers, json } = await askForThings((id) =>
    id === 0 ? withParts(0, Array(60).fill(1)) : heavy,
  );
  expect([status, headers['x-aggregator-failed'], json().parts.at(-1)]).toEqual([200, 'a=503', { id: 1 }]);
});
