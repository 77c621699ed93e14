import { readFile, stat } from 'node:fs/promises';
import type { RouteSettings } from '../config/schema/route.js';
import { describeError } from '../http/problem.js';
import { CONTRACT_KEY, CONTRACT_VERSION, type Contract, type ContractFacts } from '../model/contract.js';
import type { FederatedSchema } from '../model/schema.js';
import { reading } from '../openapi/document-error.js';
import { fieldsOf, isFields, listOf, mapValues, pick, unlessEmpty } from '../openapi/fields.js';
import { limits } from '../openapi/limits.js';
import { operationLabel, operationsIn, parameterKey } from '../openapi/operations.js';
import { parseFile } from '../openapi/read/parse.js';
import { componentRef, reachableFrom, referencesIn } from '../openapi/references.js';
import { flattenSchema, lookupIn } from '../openapi/resolve.js';
import {
  methods,
  type Fields,
  type OpenApiDocument,
  type Operation,
  type Parameter,
} from '../openapi/types.js';
import { sections, transform } from '../openapi/walk.js';
import { decodeFile } from '../text/decode.js';
import { publish } from './publish.js';

const FIRST_KEYS = ['openapi', 'info', CONTRACT_KEY];

/** The contract that the services make just now. The same API gives the same bytes, in whatever order they describe it. */
export function contractOf(schema: FederatedSchema, route: RouteSettings): Contract {
  const published = withoutUnused(publish(schema, route));
  const paths = mapValues(published.paths, (item, path) =>
    mapValues(item, (value, field) => {
      const method = methods.find((it) => it === field);
      const declarations = method && schema.operations.get(operationLabel({ method, path }))?.declarations;
      if (!declarations) return value;
      return { ...(value as Operation), 'x-services': declarations.map(({ endpoint }) => endpoint) };
    }),
  );
  const schemas = published.components.schemas ?? {};
  const isPublished = (thing: string): boolean =>
    Object.hasOwn(schemas, thing) || !Object.hasOwn(schema.api.document.components.schemas ?? {}, thing);
  const relations = schema.relations.entries
    .filter(({ thing }) => isPublished(thing))
    .map(({ thing, name, target, services }) => [`${thing}.${name}`, { target, services }] as const);
  const facts: ContractFacts = {
    version: CONTRACT_VERSION,
    relations: Object.fromEntries(relations),
    owners: ownersIn(schema, Object.keys(schemas)),
  };
  const ordered = transform({ ...published, paths }, 'document', withListsInOrder);
  const sorted = withKeysInOrder({ ...ordered, [CONTRACT_KEY]: facts }) as Contract;
  return { ...Object.fromEntries(FIRST_KEYS.map((key) => [key, sorted[key]])), ...sorted };
}

/** The services that define each schema, and each property that only some of them have. */
function ownersIn({ api }: FederatedSchema, names: readonly string[]): ContractFacts['owners'] {
  const owners = new Map<string, string[]>();
  for (const name of names) {
    const definitions = [...api.services].flatMap(([identifier, view]) => {
      const own = lookupIn(view)(componentRef('schemas', name));
      return own ? { identifier, has: Object.keys(flattenSchema(own, lookupIn(view)).properties ?? {}) } : [];
    });
    if (definitions.length > 0)
      owners.set(
        name,
        definitions.map(({ identifier }) => identifier),
      );
    for (const property of new Set(definitions.flatMap(({ has }) => has))) {
      const some = definitions.filter(({ has }) => has.includes(property));
      if (some.length < definitions.length)
        owners.set(
          `${name}.${property}`,
          some.map(({ identifier }) => identifier),
        );
    }
  }
  return Object.fromEntries(owners);
}

/** The document without the components that none of its operations leads to. */
function withoutUnused<Document extends OpenApiDocument>(document: Document): Document {
  const used = reachableFrom(referencesIn({ ...document, components: {} }, 'document'), lookupIn(document));
  const components = mapValues(document.components, (all, key) => {
    const section = sections.find((it) => it === key);
    return section ? unlessEmpty(pick(fieldsOf(all), (name) => used.has(componentRef(section, name)))) : all;
  });
  return { ...document, components };
}

/** The operations of a contract that one service takes part in. */
export function shareOf(contract: Contract, identifier: string): OpenApiDocument {
  const paths: OpenApiDocument['paths'] = {};
  for (const { path, method, operation } of operationsIn(contract))
    if (listOf(operation['x-services']).includes(identifier))
      paths[path] = { ...paths[path], [method]: operation };
  return withoutUnused({ ...contract, paths });
}

/** By code unit, since `localeCompare` differs between machines. */
function byText<Item>(textOf: (item: Item) => string): (one: Item, other: Item) => number {
  return (one, other) => Number(textOf(one) > textOf(other)) - Number(textOf(one) < textOf(other));
}

function withListsInOrder(node: Fields, kind: string): Fields {
  if (kind === 'schema' && Array.isArray(node.required))
    node.required = node.required.toSorted(byText(String));
  if (kind === 'operation' && Array.isArray(node.parameters)) {
    const keyOf = (it: Parameter): string => (typeof it.$ref === 'string' ? it.$ref : parameterKey(it));
    node.parameters = (node.parameters as Parameter[]).toSorted(byText(keyOf));
  }
  if (kind === 'document' && Array.isArray(node.tags))
    node.tags = (node.tags as Fields[]).toSorted(byText(({ name }) => String(name)));
  return node;
}

function withKeysInOrder(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withKeysInOrder);
  if (!isFields(value)) return value;
  const entries = Object.entries(value).filter(([, inner]) => inner !== undefined);
  return Object.fromEntries(
    entries.sort(byText(([key]) => key)).map(([key, inner]) => [key, withKeysInOrder(inner)]),
  );
}

/** The text of a route's contract, if it has one. Throws an error that names the remedy if the file is unusable. */
export async function readContract({ name, aggregation }: RouteSettings): Promise<string | undefined> {
  const file = aggregation.contract;
  if (file === undefined) return undefined;
  try {
    if ((await stat(file)).size > limits.megabytes * 2 ** 20)
      throw new Error(`it is larger than ${limits.megabytes} MB`);
    const text = decodeFile(await readFile(file));
    checkContract(parseContract(text));
    return text;
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    const fault = isMissing ? 'is missing' : `can't be used: ${describeError(error)}`;
    // The cause is in the message, and would otherwise be printed twice.
    // oxlint-disable-next-line preserve-caught-error
    throw new Error(
      `The contract of the route ${name}, ${file}, ${fault}. Restore it from git, or write it with: meldgate contract update -c CONFIG`,
    );
  }
}

/** For a text that `readContract` gave. */
export function parseContract(text: string): Contract {
  const { values, characters, breaks } = limits;
  return reading('its text', () => parseFile(Buffer.from(text), { values, characters, breaks })) as Contract;
}

function checkContract(contract: Contract): void {
  const { version, relations, owners } = fieldsOf(fieldsOf(contract)[CONTRACT_KEY]);
  if (typeof version === 'number' && version > CONTRACT_VERSION)
    throw new Error(`its format is version ${version}, which needs a newer Meldgate`);
  if (
    version !== CONTRACT_VERSION ||
    ![relations, owners, contract.paths, contract.components].every(isFields)
  )
    throw new Error(`it lacks its paths, its components or ${CONTRACT_KEY}`);
  // A reference that leads nowhere would describe a free-form object, and so let every property through.
  const lookup = lookupIn(contract);
  const lost = referencesIn(contract, 'document').find((ref) => ref.startsWith('#/') && !lookup(ref));
  if (lost !== undefined) throw new Error(`it refers to ${lost}, which it lacks`);
}
