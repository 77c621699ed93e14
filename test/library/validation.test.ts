import { toStandardJsonSchema } from '@valibot/to-json-schema';
import * as v from 'valibot';
import { describe, expect, it } from 'vitest';
import * as mini from 'zod/mini';
import { z as zod3 } from 'zod/v3';
import { defineOperation, defineService } from '../../src/index.js';
import { problemsIn } from '../openapi/support/validate.js';
import { send } from '../support/client.js';
import { startRoute } from '../support/servers.js';

const valibot = {
  params: v.object({ id: v.pipe(v.string(), v.regex(/^\d+$/)) }),
  query: v.object({ tag: v.array(v.string()) }),
  body: v.object({ name: v.pipe(v.string(), v.minLength(1)) }),
};

/** The same operation in each kind of schema, and whether that kind can describe itself. */
const KINDS: [string, object, boolean][] = [
  [
    'zod 3',
    {
      params: zod3.object({ id: zod3.string().regex(/^\d+$/) }),
      query: zod3.object({ tag: zod3.array(zod3.string()) }),
      body: zod3.object({ name: zod3.string().refine(async (name) => name !== '') }),
    },
    false,
  ],
  [
    'zod/mini',
    {
      params: mini.object({ id: mini.string().check(mini.regex(/^\d+$/)) }),
      query: mini.object({ tag: mini.array(mini.string()) }),
      body: mini.object({ name: mini.string().check(mini.minLength(1)) }),
    },
    true,
  ],
  ['Valibot', valibot, false],
  [
    'Valibot with its JSON Schema',
    Object.fromEntries(Object.entries(valibot).map(([place, it]) => [place, toStandardJsonSchema(it)])),
    true,
  ],
  [
    'JSON Schema',
    {
      params: { type: 'object', properties: { id: { type: 'integer', format: 'int64' } } },
      query: {
        type: 'object',
        properties: { tag: { type: 'array', items: { type: 'string' } } },
        required: ['tag'],
      },
      body: {
        $schema: 'http://json-schema.org/draft-07/schema#',
        type: 'object',
        'x-owner': 'shop',
        properties: { name: { type: 'string', minLength: 1, format: 'our-name', example: 'Lamp' } },
      },
    },
    true,
  ],
];

const echo = (spec) =>
  defineOperation(
    { method: 'PUT', path: '/things/{id}', responses: { 200: { description: 'OK', schema: {} } }, ...spec },
    ({ params, query, body }) => ({ status: 200, body: { params, query, body } }),
  );

async function start(...operations) {
  const { url } = await startRoute({ upstream: defineService({ operations }) });
  const put = (path: string, body: unknown) =>
    send(url + path, {
      method: 'PUT',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
  return { put, document: (await send(`${url}/_gateway/openapi.json`)).json() };
}

describe("an operation's input", () => {
  it.each(KINDS)('is checked by %s', async (_kind, schemas, isDescribed) => {
    const { put, document } = await start(echo(schemas));
    expect((await put('/things/7?tag=a', { name: 'Lamp' })).json()).toEqual({
      params: { id: '7' },
      query: { tag: ['a'] },
      body: { name: 'Lamp' },
    });
    const refused = await put('/things/x', { name: '' });
    expect([refused.status, refused.json().detail]).toEqual([
      400,
      expect.stringMatching(/^params\.id: .*; query.*tag.*; body\.name: /),
    ]);
    expect((await put('/things/7?tag=a', { name: 1 })).status).toBe(400);

    expect(await problemsIn(document)).toEqual([]);
    const { parameters, requestBody } = document.paths['/things/{id}'].put;
    expect(parameters.map(({ name }) => name)).toEqual(
      expect.arrayContaining(isDescribed ? ['id', 'tag'] : ['id']),
    );
    expect(Object.keys(requestBody.content['application/json'].schema.properties ?? {})).toEqual(
      isDescribed ? ['name'] : [],
    );
  });

  it('is checked through references to itself and to the schemas of other operations', async () => {
    const Tag = { type: 'string', format: 'email' };
    const tree = {
      type: 'object',
      properties: { tag: { $ref: '#/components/schemas/Tag' }, child: { $ref: '#' } },
    };
    const { put, document } = await start(
      echo({ body: { ...tree, additionalProperties: false } }),
      echo({ path: '/tag', body: { $ref: '#/$defs/Tag', $defs: { Tag } } }),
    );
    expect(await problemsIn(document)).toEqual([]);
    expect((await put('/things/1', { child: { tag: 'a@example.test' } })).status).toBe(200);
    expect((await put('/things/1', { child: { tag: 'a' } })).json().detail).toBe(
      'body.child.tag: must match format "email"',
    );
    expect((await put('/things/1', { child: { tga: 'a' } })).json().detail).toBe(
      'body.child.tga: unknown key',
    );
  });
});

describe('parameters under JSON Schema', () => {
  const object = (properties, required: string[] = []) => ({ type: 'object', properties, required });
  async function statusesOf(spec, requests: [string, Record<string, string>?][]) {
    const { url } = await startRoute({
      upstream: defineService({ operations: [echo({ path: '/things', ...spec })] }),
    });
    const answers = requests.map(([query, headers]) =>
      send(`${url}/things?${query}`, { method: 'PUT', headers }),
    );
    return (await Promise.all(answers)).map(({ status }) => status);
  }

  it('check a header whose name has capitals', async () => {
    const short = { type: 'string', maxLength: 2 };
    const headers = object({ 'X-Tenant': short, 'X-Zone': short }, ['X-Tenant']);
    expect(
      await statusesOf({ headers }, [
        ['', { 'x-tenant': 'ab' }],
        ['', { 'x-tenant': 'ab', 'x-zone': 'abc' }],
        [''],
      ]),
    ).toEqual([200, 400, 400]);
  });

  it('take only decimal text for a number', async () => {
    const n = { type: 'number' };
    const query = object({
      n,
      list: { type: 'array', items: n },
      either: { anyOf: [n, { type: 'string' }] },
    });
    const good = ['n=7', 'n=-0.5', 'n=1e3', 'list=1&list=2', 'n=7&either=0x1'];
    const bad = ['n=%20', 'n=0x1', 'n=-Infinity', 'n=1e999', 'n=7%0A', 'list=1&list=0b1'];
    expect(
      await statusesOf(
        { query },
        [...good, ...bad].map((it) => [it]),
      ),
    ).toEqual([...good.map(() => 200), ...bad.map(() => 400)]);
  });
});
