import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import type { Schema } from '../../openapi/types.js';
import type { DataSchema } from './operation.js';
import { isStandardSchema } from './standard-schema.js';

const LOCAL = '#/$defs/';
const SHARED = '#/components/schemas/';

/** Writes schemas as OpenAPI wants them, and collects the named ones: federation knows a type by its name. */
export class SchemaWriter {
  readonly named = new Map<string, Schema>();
  #written = 0;

  write(schema: DataSchema): Schema {
    const serial = ++this.#written;
    // zod numbers the unnamed schemas that hold themselves, from 0 in each conversion.
    const nameOf = (name: string): string => name.replace(/^__schema/, `Unnamed${serial}_`);
    const relink = (key: string, value: unknown): unknown =>
      key === '$ref' && typeof value === 'string' && value.startsWith(LOCAL)
        ? SHARED + nameOf(value.slice(LOCAL.length))
        : value;
    const text = JSON.stringify(toJsonSchema(schema));
    const { $defs = {}, ...written } = JSON.parse(text, relink) as Schema;
    for (const [name, definition] of Object.entries($defs as Record<string, Schema>)) {
      this.#name(nameOf(name), definition);
    }
    return written;
  }

  /** Like `write`, but gives a named schema itself in place of the reference to it. */
  writeInPlace(schema: DataSchema): Schema {
    return this.resolve(this.write(schema));
  }

  /** The named schema that a written one refers to, or else that one. */
  resolve(written: Schema): Schema {
    return this.named.get(written.$ref?.slice(SHARED.length) ?? '') ?? written;
  }

  #name(name: string, definition: Schema): void {
    if (!isDeepStrictEqual(this.named.get(name) ?? definition, definition)) {
      throw new TypeError(`Two different schemas are named ${name}.`);
    }
    this.named.set(name, definition);
  }
}

/** Whether the schema has a JSON Schema. zod 3 and plain Valibot can check a value, but can't describe one. */
export function isDescribed(schema: DataSchema): boolean {
  return !isStandardSchema(schema) || '_zod' in schema || schema['~standard'].jsonSchema !== undefined;
}

function toJsonSchema(schema: DataSchema): object {
  if (!isStandardSchema(schema)) return nameIfRecursive(schema as Schema);
  if ('_zod' in schema) return fromZod(schema as unknown as z.ZodType);
  const { $schema: _dialect, ...described } = (schema['~standard'].jsonSchema?.input({
    target: 'draft-2020-12',
  }) ?? {}) as Schema;
  return nameIfRecursive(described);
}

/** Inside the document, `#` would no longer mean the schema itself. */
function nameIfRecursive(schema: Schema): object {
  const text = JSON.stringify(schema);
  const relinked = text.replaceAll('"$ref":"#"', `"$ref":"${LOCAL}__schemaSelf"`);
  if (relinked === text) return schema;
  const { $defs, ...itself } = JSON.parse(relinked) as Schema;
  return { $ref: `${LOCAL}__schemaSelf`, $defs: { ...($defs as object), __schemaSelf: itself } };
}

/** The input side describes answers too, because they are sent as the handler gives them. */
function fromZod(schema: z.ZodType): object {
  // Inside a wrapper, a schema with an `id` becomes a definition and a reference even at the top.
  const { properties, $defs } = z.toJSONSchema(z.object({ schema }), { io: 'input', unrepresentable: 'any' });
  return { ...(properties?.schema as object), $defs };
}
