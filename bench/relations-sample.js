// Draws two seeded samples from one system's OpenAPI documents, for a reader to label.
// Usage: node bench/relations-sample.js FOLDER [--prefix]. With --prefix, each service is mounted below its file's name.
import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join, parse } from 'node:path';
import { buildSchema } from '../dist/model/schema.js';
import { assembleDocument, readLocalFile } from '../dist/openapi/load.js';
import { mergeDocuments } from '../dist/openapi/merge.js';

const SEED = 'relations';
const SIZES = { found: 40, hint: 60 };
const KEY_LIKE = /.(?:ids?|code|key|ref|slug|url|href)$/i;

const [folder, option] = process.argv.slice(2);
const sources = [];
for (const file of readdirSync(folder).toSorted()) {
  const identifier = parse(file).name;
  const prefix = option === '--prefix' ? `/${identifier}` : undefined;
  sources.push({ identifier, prefix, ...(await assembleDocument(join(folder, file), readLocalFile)) });
}
const prefixes = new Map(sources.flatMap((it) => (it.prefix ? [[it.identifier, it.prefix]] : [])));
const { operations, relations, entities } = buildSchema(mergeDocuments(sources), {
  relations: {},
  joins: [],
  prefixes,
});
const reads = [...operations.values()].filter(({ method }) => method === 'GET');
const callsOf = (list) => list.map(({ sources: [{ get }] }) => get);
const all = [...relations.found.values()].flat();

/** Whatever could be a join, picked by looks alone, each with the call that the gateway has for it. */
function hints() {
  const shapes = new Map(
    reads.map(({ shape, path }) => [shape.identity, { label: shape.name ?? path, shape }]),
  );
  const found = [];
  for (const {
    label,
    shape: { identity, properties },
  } of shapes.values()) {
    for (const [name, held] of properties) {
      if (!shapes.has(held.identity))
        shapes.set(held.identity, { label: held.name ?? `${label}.${name}`, shape: held });
      const isReference = held.properties.has('id') && held.properties.size <= 8;
      const isKey = held.isScalar && (KEY_LIKE.test(name) || /\bIDs?\b/.test(held.schema.description ?? ''));
      if (!isReference && !(isKey && !/^s?id$/i.test(name))) continue;
      const own = (relations.found.get(identity) ?? []).filter(
        ({ into, keys: [{ property = [] }], operation, sources: [{ isOnlyRow }] }) =>
          into === name || (property[0] === name && (isOnlyRow || /\}[^/]*\/?$/.test(operation.path))),
      );
      found.push([`${label}.${name}`, callsOf(own)[0] ?? entities.get(held.name)?.owners[0].get]);
    }
  }
  for (const operation of reads) {
    const calls = callsOf(all.filter((it) => it.operation === operation));
    if (/\}\/[^{]+$/.test(operation.path))
      found.push([operation.path, calls.find((it) => !it.includes('?'))]);
    for (const { name, in: place } of operation.declarations[0].parameters) {
      const shape = operation.declarations[0].parameterShapes.get(name);
      const filters = shape?.properties.size ? [...shape.properties.keys()] : [name];
      for (const filter of filters.filter((it) => place === 'query' && /.ids?$/i.test(it)))
        found.push([`${operation.path}?${filter}`, calls.find((it) => it.split('?')[1]?.includes(filter))]);
    }
  }
  return found;
}

function print(kind, items) {
  const rankOf = ([name]) =>
    createHash('sha256')
      .update(SEED + name)
      .digest('hex');
  const sample = items
    .toSorted((one, other) => rankOf(one).localeCompare(rankOf(other)))
    .slice(0, SIZES[kind]);
  console.error(`${kind}: ${sample.length} of ${items.length}`);
  for (const [name, call = '-'] of sample) console.log([kind, name, call].join('\t'));
}

print(
  'found',
  relations.entries.map(({ thing, name, call }) => [`${thing}.${name}`, call.slice('GET '.length)]),
);
print('hint', hints());
