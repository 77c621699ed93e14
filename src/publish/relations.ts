import { isFields, mapValues, own, pick } from '../openapi/fields.js';
import { claimName, componentName } from '../openapi/names.js';
import { componentRef, referencesIn } from '../openapi/references.js';
import { flattenSchema, lookupIn, referencedName } from '../openapi/resolve.js';
import type { MergedApi, Schema } from '../openapi/types.js';
import type { Relation } from '../model/relations.js';
import type { FederatedSchema } from '../model/schema.js';
import type { Shape } from '../model/shapes.js';
import { siblingsOf, spellKey } from '../model/source.js';
import { relaxSchema } from './relax.js';

const MAX_DEPTH = 8;

/** Rewrites schemas so that they are true of joined answers: with each relation, and with the stubs that joins may leave. */
export class JoinedSchemas {
  /** The schemas that had to be named: inline things that a relation brings, and entities as stubs. */
  readonly added: Record<string, Schema> = {};
  readonly #schema: FederatedSchema;
  readonly #borrowed: ReadonlySet<string>;
  readonly #taken: Set<string>;
  readonly #names = new Map<string, string>();

  constructor(schema: FederatedSchema) {
    this.#schema = schema;
    this.#borrowed = borrowedIn(schema.api);
    this.#taken = new Set(Object.keys(schema.api.document.components.schemas ?? {}));
  }

  /** `shape` describes `schema`. Named schemas in it are left to be rewritten where they are defined. */
  rewrite(schema: Schema, shape: Shape, isWhole = true): Schema {
    if (shape.properties.size === 0) return schema;
    const relations = this.#schema.relations.found.get(shape.identity) ?? [];
    // A property that a relation changes may come from a base schema, which other things share.
    const isInherited = ({ into }: Relation): boolean =>
      shape.properties.has(into) && !schema.properties?.[into];
    if (isWhole && (schema.allOf?.length ?? 0) > 1 && relations.some(isInherited))
      return this.rewrite(flattenSchema(schema, lookupIn(this.#schema.api.document)), shape);
    const result = { ...schema };
    if (schema.items) result.items = this.rewrite(schema.items, shape);
    for (const keyword of ['anyOf', 'oneOf', 'allOf'] as const) {
      const parts = schema[keyword];
      if (parts) result[keyword] = parts.map((part) => this.rewrite(part, shape, keyword !== 'allOf'));
    }
    if (schema.properties) {
      result.properties = mapValues(schema.properties, (property, name) => {
        const relation = relations.find(({ into }) => into === name);
        const [sent, held] = [this.#property(property, shape, name), shape.properties.get(name)];
        return relation && held ? this.#changed(sent, held, relation) : sent;
      });
    }
    const isObject = schema.properties !== undefined || (schema.allOf?.length ?? 0) > 1;
    const beside = isWhole && isObject ? relations.filter(({ into }) => !shape.properties.has(into)) : [];
    if (beside.length === 0) return result;
    return {
      ...result,
      properties: {
        ...result.properties,
        ...Object.fromEntries(beside.map((it) => [it.into, this.#beside(it)])),
      },
    };
  }

  /** One level of a schema, as `flattenSchema` gives it, but with the relations of the named schemas that it is made of. */
  flatten(schema: Schema): Schema {
    const lookup = lookupIn(this.#schema.api.document);
    return flattenSchema(schema, (ref) => {
      const [name, component] = [referencedName(ref), lookup(ref)];
      const shape = this.#schema.relations.named.get(name);
      return component && shape ? this.rewrite(component, shape) : (component ?? own(this.added, name));
    });
  }

  #beside(relation: Relation): Schema {
    const { into, keys } = relation;
    const description = `Present when \`include\` names \`${into}\`. Joined by \`${spellKey(keys[0])}\`.`;
    return { ...this.#resultOf(relation), description };
  }

  #resultOf(relation: Relation): Schema {
    const one = this.#targetOf(relation);
    return relation.isForEach ? { type: 'array', items: { anyOf: [one, { type: 'null' }] } } : one;
  }

  /** A property that the service declares, and that a relation fills in or replaces. */
  #changed(sent: Schema, held: Shape, relation: Relation): Schema {
    const { into, keys, isForEach, shape } = relation;
    const holdsKey = keys[0].property?.[0] === into;
    if (held.properties.size > 0 && held.scalarTypes.length === 0 && !shape.isList) {
      const description = `Filled in when \`include\` names \`${into}\`.`;
      const filled = this.#filled(sent, held, relation);
      return holdsKey
        ? { ...filled, description }
        : { anyOf: [filled, this.#resultOf(relation)], description };
    }
    if (!holdsKey)
      return {
        anyOf: [sent, this.#resultOf(relation)],
        description: `Joined when \`include\` names \`${into}\`.`,
      };
    const thing = this.#targetOf(relation);
    const description = `A key, or what it stands for when \`include\` names \`${into}\`.`;
    if (!isForEach) return { anyOf: [sent, thing], description };
    return { anyOf: [sent, { type: 'array', items: { anyOf: [sent.items ?? {}, thing] } }], description };
  }

  /** A reference keeps what it holds, and may gain the thing's other properties. */
  #filled(sent: Schema, held: Shape, { shape, noun }: Relation): Schema {
    const lookup = lookupIn(this.#schema.api.document);
    const gains = this.#named(
      `${held.identity} as ${shape.identity}`,
      `${shape.name ?? capitalised(noun)}Details`,
      () => {
        const { properties = {} } = this.rewrite(flattenSchema(shape.schema, lookup), shape);
        return { type: 'object', properties: pick(properties, (name) => !held.properties.has(name)) };
      },
    );
    const extend = (schema: Schema, depth: number): Schema => {
      const flat = flattenSchema(schema, lookup);
      const choices = flat.anyOf ? 'anyOf' : 'oneOf';
      if (depth === MAX_DEPTH || String(flat.type) === 'null') return schema;
      if (flat.items) return { ...flat, items: extend(flat.items, depth + 1) };
      if (flat[choices] && !flat.properties)
        return { ...flat, [choices]: flat[choices].map((it) => extend(it, depth + 1)) };
      const whole = { allOf: [schema, gains] };
      return [flat.type].flat().includes('null') ? { anyOf: [whole, { type: 'null' }] } : whole;
    };
    return extend(sent, 0);
  }

  /** The schema of what a relation brings. An inline one gets a name, since relations may form a cycle. */
  #targetOf({ shape, noun, sources }: Relation): Schema {
    // A page that is fetched through a batch has only its rows, so none of its properties is required.
    if (!shape.isList && sources.some(({ batch }) => batch?.isOfLists)) {
      return this.#named(`${shape.identity} from a batch`, `${capitalised(noun)}Rows`, () => {
        const flat = flattenSchema(shape.schema, lookupIn(this.#schema.api.document));
        return pick(this.rewrite(flat, shape), (keyword) => keyword !== 'required');
      });
    }
    if (shape.properties.size === 0 || shape.name !== undefined) return shape.schema;
    return this.#named(shape.identity, capitalised(noun), () => this.rewrite(shape.schema, shape));
  }

  #property(property: Schema, holder: Shape, name: string): Schema {
    const shape = holder.properties.get(name);
    if (!shape) return property;
    return this.#mayBeStub(holder, name, shape)
      ? this.#asStub(property, shape)
      : this.rewrite(property, shape);
  }

  /** Whether an entity may arrive as a stub: its sender only refers to the schema, or sends just a key beside it. */
  #mayBeStub(holder: Shape, property: string, { name, required }: Shape): boolean {
    const { entities } = this.#schema;
    if (name === undefined || !entities.has(name) || required.length === 0) return false;
    return this.#borrowed.has(name) || siblingsOf(property).some((sibling) => holder.properties.has(sibling));
  }

  #asStub(property: Schema, shape: Shape): Schema {
    const name = shape.name ?? '';
    const whole = componentRef('schemas', name);
    const { $ref } = this.#named(`${name} as a stub`, `${name}Stub`, () => {
      const flat = flattenSchema({ $ref: whole }, lookupIn(this.#schema.api.document));
      return relaxSchema(this.rewrite(flat, shape));
    });
    const replace = (value: unknown): unknown => {
      if (Array.isArray(value)) return value.map(replace);
      return isFields(value)
        ? mapValues(value, (it, key) => (key === '$ref' && it === whole ? $ref : replace(it)))
        : value;
    };
    return replace(property) as Schema;
  }

  #named(id: string, wanted: string, make: () => Schema): Schema {
    let name = this.#names.get(id);
    if (name === undefined) {
      this.#names.set(id, (name = claimName(wanted, this.#taken)));
      this.added[name] = make();
    }
    return { $ref: componentRef('schemas', name) };
  }
}

function capitalised(noun: string): string {
  return componentName(noun.replace(/^./, (letter) => letter.toUpperCase()));
}

/** The schemas that some service refers to without defining them. */
function borrowedIn({ services }: MergedApi): Set<string> {
  if (services.size < 2) return new Set();
  const refs = [...services.values()].flatMap((view) =>
    referencesIn(view, 'document').filter((ref) => !lookupIn(view)(ref)),
  );
  return new Set(refs.map(referencedName));
}
