import fc from 'fast-check';
import { expect, it } from 'vitest';
import { keysOf, valueAt } from '../../src/openapi/pointer.js';
import { documentToJson } from '../../src/openapi/serialise.js';
import { standaloneDocument } from '../../src/openapi/standalone.js';
import { runs } from '../support/seed.js';
import {
  answering,
  answerSchema,
  integer,
  json,
  merge,
  object,
  ref,
  text,
  withSchemas,
} from './support/documents.js';
import { acceptorOf } from './support/validate.js';

const settings = runs(60);

const schemaName = fc.constantFrom('A', 'B', 'C d', 'a_A', 'constructor');
const propertyName = fc.constantFrom('id', 'next', '$ref', 'example', '__proto__');
const { schema } = fc.letrec<{ schema: object }>((tie) => ({
  schema: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom<object>(text, integer, {}, { ...text, nullable: true }),
    schemaName.map(ref),
    fc.dictionary(propertyName, tie('schema'), { maxKeys: 3 }).map((properties) => object(properties)),
    tie('schema').map((items) => ({ type: 'array', items, maxItems: 2 })),
    fc
      .tuple(fc.constantFrom('allOf', 'oneOf'), tie('schema'), tie('schema'))
      .map(([key, ...parts]) => ({ [key]: parts })),
    schemaName.map((name) => ({ oneOf: [ref(name)], discriminator: { propertyName: 'id' } })),
  ),
}));
const operation = fc
  .tuple(schema, schema, fc.constantFrom('one', 'two'))
  .map(([answer, body, operationId]) => answering(answer, { operationId, requestBody: json(body) }));
const paths = fc.dictionary(
  fc.constantFrom('/x', '/x/{id}', '/x/{key}'),
  fc.dictionary(fc.constantFrom('get', 'put'), operation),
);
const document = fc.tuple(fc.dictionary(schemaName, schema), paths).map((parts) => withSchemas(...parts));
const documents = fc.dictionary(fc.constantFrom('a', 'b', 'c c'), document, { minKeys: 1 });

it('gives the same bytes for the same inputs, which it leaves unchanged', () => {
  fc.assert(
    fc.property(documents, (inputs) => {
      const before = JSON.stringify(inputs);
      expect(documentToJson(merge(inputs).document)).toBe(documentToJson(merge(JSON.parse(before)).document));
      expect(JSON.stringify(inputs)).toBe(before);
    }),
    settings,
  );
});

it("leaves no dangling reference, in the merged document or in a service's own", () => {
  fc.assert(
    fc.property(documents, (inputs) => {
      const api = merge(inputs);
      for (const output of [
        api.document,
        ...Object.keys(inputs).map((name) => standaloneDocument(api, name)),
      ]) {
        const refs = JSON.stringify(output).match(/#\/[^"]+/g) ?? [];
        expect(refs.filter((target) => valueAt(output, keysOf(target)) === undefined)).toEqual([]);
      }
    }),
    settings,
  );
});

/** A value together with the tightest schema for it. */
const { answer } = fc.letrec<{ answer: { value: unknown; schema: object } }>((tie) => ({
  answer: fc.oneof(
    { maxDepth: 3 },
    fc
      .constantFrom('x', 'y', 1, 2)
      .map((value) => ({ value, schema: { type: typeof value, enum: [value] } })),
    tie('answer').map((item) => ({
      value: [item.value],
      schema: { type: 'array', items: item.schema, maxItems: 1 },
    })),
    fc.dictionary(fc.constantFrom('p', 'q'), tie('answer')).map((parts) => {
      const each = (key: 'value' | 'schema') =>
        Object.fromEntries(Object.entries(parts).map(([name, part]) => [name, part[key]]));
      return {
        value: each('value'),
        schema: object(each('schema'), { required: Object.keys(parts), additionalProperties: false }),
      };
    }),
  ),
}));

function deepMerge(earlier: unknown, later: unknown): unknown {
  if (Array.isArray(earlier) && Array.isArray(later)) return [...earlier, ...later];
  if ([earlier, later].some((value) => typeof value !== 'object' || Array.isArray(value))) return later;
  const merged: Record<string, unknown> = { ...(earlier as object) };
  for (const [key, value] of Object.entries(later as object)) merged[key] = deepMerge(merged[key], value);
  return merged;
}

it("describes each service's answer to a shared operation, and their deep merge", () => {
  fc.assert(
    fc.property(fc.array(answer, { minLength: 2, maxLength: 3 }), (answers) => {
      const inputs = answers.map((one, index) => [
        `s${index}`,
        withSchemas({ It: one.schema }, { '/x': { get: answering(ref('It')) } }),
      ]);
      const merged = merge(Object.fromEntries(inputs)).document;
      const accepts = acceptorOf(merged, answerSchema(merged, '/x'));
      const values = answers.map(({ value }) => value);
      expect([...values, values.reduce(deepMerge)].filter((value) => !accepts(value))).toEqual([]);
    }),
    settings,
  );
});
