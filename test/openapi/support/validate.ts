import { createConfig, lintFromString } from '@redocly/openapi-core';
import { Validator } from '@seriousme/openapi-schema-validator';
import { Ajv2020 } from 'ajv/dist/2020.js';
import { documentToJson } from '../../../src/openapi/serialise.js';
import type { OpenApiDocument, Schema } from '../../../src/openapi/types.js';

// Redocly's rules for what the specification demands; its other rules are matters of style.
const rules = [
  'struct',
  'no-unresolved-refs',
  'no-identical-paths',
  'no-duplicated-tag-names',
  'no-example-value-and-externalValue',
  'nullable-type-sibling',
  'operation-operationId-unique',
  'operation-parameters-unique',
  'path-declaration-must-exist',
  'path-parameters-defined',
  'spec-components-invalid-map-name',
  'spec-strict-refs',
];
// OpenAPI lets an extension hold anything, but Redocly has its own format for one and allows no `$ref` in others.
const OPINIONS = /\/x-code-samples\/.*is not expected here|\/x-oai-itemSchema\/\$ref: Field/;
const config = await createConfig({ rules: Object.fromEntries(rules.map((rule) => [rule, 'error'])) });
const validator = new Validator();

/** What two independent validators object to. */
export async function problemsIn(document: OpenApiDocument): Promise<string[]> {
  const source = documentToJson(document);
  const linted = await lintFromString({ source, config });
  const { valid, errors } = await validator.validate(JSON.parse(source));
  return [
    ...linted
      .map(({ message, location }) => `${location[0]?.pointer}: ${message}`)
      .filter((it) => !OPINIONS.test(it)),
    ...(valid ? [] : [JSON.stringify(errors)]),
  ];
}

/** Checks values against a schema whose references lead into `document`. */
export function acceptorOf(document: OpenApiDocument, schema: Schema): (value: unknown) => boolean {
  const ajv = new Ajv2020({ strict: false, validateFormats: false, meta: false, validateSchema: false });
  return ajv.compile({ allOf: [schema], components: document.components });
}
