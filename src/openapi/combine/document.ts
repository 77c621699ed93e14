import { isDeepStrictEqual } from 'node:util';
import {
  combineRecords,
  distinct,
  fieldsOf,
  firstWins,
  group,
  isExtension,
  listOf,
  pick,
  unlessEmpty,
  withoutUndefined,
} from '../fields.js';
import { listed } from '../names.js';
import { operationLabel } from '../operations.js';
import { lookupIn, type Lookup } from '../resolve.js';
import {
  methods,
  type Fields,
  type MergeOptions,
  type OpenApiDocument,
  type PathItem,
  type ServiceDocument,
  type Warn,
} from '../types.js';
import { combineComponents, relaxChoices } from './components.js';
import { combineOperation } from './operation.js';

/** One document out of services whose paths and names already agree. */
export function combineDocuments(
  services: ServiceDocument[],
  options: MergeOptions,
  warn: Warn,
): OpenApiDocument {
  const documents = services.map(({ document }) => document);
  const tags = group(
    documents.flatMap(({ tags = [] }) => tags.map((tag): [string, typeof tag] => [tag.name, tag])),
  );
  const document: OpenApiDocument = withoutUndefined({
    openapi: '3.1.0',
    info: combineInfo(services, options),
    servers: [{ url: options.serverUrl ?? '/' }],
    externalDocs: ifShared(documents.map(({ externalDocs }) => externalDocs)),
    tags: unlessEmpty([...tags].map(([name, same]) => ({ ...firstWins(same), name }))),
    paths: {},
    webhooks: unlessEmpty(firstWins(documents.map(({ webhooks }) => webhooks))),
    components: combineComponents(documents),
    ...combineExtensions(documents),
  });
  const lookup = lookupIn(document);
  document.paths = combineRecords(
    documents.map(({ paths }) => paths),
    (items, path) =>
      isExtension(path)
        ? items[0]
        : { ...firstWins(items), ...sharedOperations(services, path, lookup, warn) },
  );
  return relaxChoices(document, services);
}

function combineInfo(services: ServiceDocument[], { title, version }: MergeOptions): OpenApiDocument['info'] {
  const [only, ...others] = services.map(({ document }) => document.info);
  if (only && others.length === 0)
    return { ...only, title: title ?? only.title, version: version ?? only.version };
  const versions = distinct(services.map(({ document }) => document.info.version));
  const lines = services.map(
    ({ identifier, document: { info } }) => `- ${identifier}: ${info.title} ${info.version}`,
  );
  const shared = (field: string): unknown =>
    ifShared(services.map(({ document }) => fieldsOf(document.info)[field]));
  return withoutUndefined({
    title: title ?? 'Merged API',
    version: version ?? (versions.length === 1 ? versions.join('') : '1.0.0'),
    description: ['Merged from:', '', ...lines].join('\n'),
    termsOfService: shared('termsOfService'),
    contact: shared('contact'),
    license: shared('license'),
  });
}

/** One service's licence or contact must not seem to hold for the others. */
function ifShared<T>(values: T[]): T | undefined {
  return values.every((value) => isDeepStrictEqual(value, values[0])) ? values[0] : undefined;
}

/** Lists and `x-webhooks` add up; otherwise the first service's value stands. */
function combineExtensions(documents: OpenApiDocument[]): Fields {
  return combineRecords(
    documents.map((document) => pick(document, isExtension)),
    (values, field) => {
      if (field === 'x-webhooks') return firstWins(values.map(fieldsOf));
      if (values.length === 1 || !values.every(Array.isArray)) return values[0];
      const items = distinct<unknown>(values.flat());
      return field === 'x-tagGroups' ? combineTagGroups(items) : items;
    },
  );
}

/** Groups of one name become one group with all their tags. */
function combineTagGroups(groups: unknown[]): Fields[] {
  const byName = group(groups.map(fieldsOf).map((one): [string, Fields] => [JSON.stringify(one.name), one]));
  return [...byName.values()].map((same) => ({
    ...firstWins(same),
    tags: distinct(same.flatMap(({ tags }) => listOf(tags))),
  }));
}

function sharedOperations(services: ServiceDocument[], path: string, lookup: Lookup, warn: Warn): PathItem {
  const item: PathItem = {};
  for (const method of methods) {
    const owners = services.filter(({ document }) => document.paths[path]?.[method]);
    if (owners.length < 2) continue;
    const subject = `${listed(owners.map(({ identifier }) => identifier))} share ${operationLabel({ method, path })}`;
    const operations = owners.map(({ document }) => document.paths[path]?.[method] ?? {});
    item[method] = combineOperation(operations, lookup, (problem) => warn(`${subject}: ${problem}`));
  }
  return item;
}
