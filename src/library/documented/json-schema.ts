import { Ajv2020, type ErrorObject, type ValidateFunction } from 'ajv/dist/2020.js';
import formats from 'ajv-formats';
import type { Schema } from '../../openapi/types.js';
import type { Issue, Result } from './standard-schema.js';

/** OpenAPI's own keywords say nothing about what is valid. `components` holds the schemas that `$ref` names. */
const OPENAPI_KEYWORDS = ['components', 'discriminator', 'example', 'externalDocs', 'xml'];
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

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
  const validate = compile(whole, isText);
  if (!isText) return (value) => resultOf(validate, value, value);
  let validateAsIs: ValidateFunction | undefined;
  return (value) => {
    const converted = { ...structuredClone(value as object) };
    const result = resultOf(validate, converted, value);
    if (result.issues || !restoreFalseNumbers(converted, value as object)) return result;
    // The schema may allow such a value as text.
    validateAsIs ??= compile(whole, false);
    return resultOf(validateAsIs, converted, value);
  };
}

function resultOf(validate: ValidateFunction, checked: unknown, value: unknown): Result<unknown> {
  return validate(checked) ? { value } : { issues: (validate.errors ?? []).map(toIssue) };
}

/** Ajv takes " ", "0x1" and "Infinity" for numbers. This puts such texts back, and says if there were any. */
function restoreFalseNumbers(converted: object, original: object): boolean {
  let hasRestored = false;
  for (const [key, text] of Object.entries(original) as [string, unknown][]) {
    const item: unknown = Reflect.get(converted, key);
    if (Array.isArray(item) && Array.isArray(text)) {
      if (restoreFalseNumbers(item, text)) hasRestored = true;
    } else if (typeof item === 'number' && !(Number.isFinite(item) && DECIMAL.test(String(text)))) {
      Reflect.set(converted, key, text);
      hasRestored = true;
    }
  }
  return hasRestored;
}

function compile(whole: Schema, coerceTypes: boolean): ValidateFunction {
  const ajv = new Ajv2020({
    // Compiling checks each keyword already, and compiling the meta-schema for each operation would be slow.
    meta: false,
    validateSchema: false,
    coerceTypes,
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
  return validate;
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
