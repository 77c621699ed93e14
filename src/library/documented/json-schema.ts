import { Ajv2020, type ErrorObject } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import type { Schema } from '../../openapi/types.js';
import type { Issue, Result } from './standard-schema.js';

/** OpenAPI's own keywords say nothing about what is valid. `components` holds the schemas that `$ref` names. */
const OPENAPI_KEYWORDS = ['components', 'discriminator', 'example', 'externalDocs', 'xml'];

/**
 * Compiles a schema as the document has it. Throws if it is invalid, or has a keyword or a reference that can't
 * be checked. With `isText`, the text "7" passes for the number 7. The value itself is never changed.
 */
export function compileJsonSchema(
  { $schema: _dialect, ...schema }: Schema,
  named: ReadonlyMap<string, Schema>,
  isText: boolean,
): (value: unknown) => Result<unknown> {
  const whole = { ...schema, components: { schemas: Object.fromEntries(named) } };
  const ajv = new Ajv2020({
    // Compiling checks each keyword already, and compiling the meta-schema for each operation would be slow.
    meta: false,
    validateSchema: false,
    coerceTypes: isText,
    ownProperties: true,
    strictTypes: false,
    strictTuples: false,
    allowMatchingProperties: true,
    logger: false,
  });
  formats.default(ajv);
  for (const keyword of OPENAPI_KEYWORDS) if (!ajv.getKeyword(keyword)) ajv.addKeyword(keyword);
  allowAnnotations(ajv, whole);
  const validate = ajv.compile(whole);
  // An asynchronous check gives a promise, which would pass for true.
  if ('$async' in validate) throw new Error('$async is not supported');
  return (value) =>
    validate(isText ? { ...structuredClone(value as object) } : value)
      ? { value }
      : { issues: (validate.errors ?? []).map(toIssue) };
}

/** Extensions, and formats that are not known, only document. Any other unknown keyword may be a misspelling. */
function allowAnnotations(ajv: Ajv2020, value: unknown): void {
  if (typeof value !== 'object' || value === null) return;
  for (const [key, item] of Object.entries(value)) {
    if (/^x-[\w-]*$/.test(key) && !ajv.RULES.keywords[key]) ajv.addKeyword(key);
    if (key === 'format' && typeof item === 'string' && !ajv.formats[item]) ajv.addFormat(item, true);
    allowAnnotations(ajv, item);
  }
}

function toIssue({ instancePath, message = 'is not valid', params }: ErrorObject): Issue {
  const path = instancePath
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
  const extra = (params as { additionalProperty?: string }).additionalProperty;
  return extra === undefined ? { path, message } : { path: [...path, extra], message: 'unknown key' };
}
