import { Defect } from '../document-error.js';
import { fieldsOf, isExtension, listOf, pick, unlessEmpty, withoutUndefined } from '../fields.js';
import { claimName, componentName } from '../names.js';
import { childPointer } from '../pointer.js';
import { Bundle } from '../read/bundle.js';
import { isSwagger } from '../read/dialect.js';
import { componentRef, componentsIn, renameComponents, sectionOf } from '../references.js';
import { referencedName } from '../resolve.js';
import type { DocumentSource, Fields, OpenApiDocument, Warn } from '../types.js';
import { sections, transform } from '../walk.js';
import { spellOutDiscriminators } from './discriminators.js';
import { repairObject } from './objects.js';
import { readers, readFields, readText } from './scalars.js';
import { schemaUpgrader } from './schema.js';
import { upgradeSwagger } from './swagger.js';

/** A copy of one document as OpenAPI 3.1, whatever its version. Its paths are still as written. */
export function normalise({ identifier, document }: DocumentSource, warn: Warn): OpenApiDocument {
  const bundled = inOnePiece(document);
  checkVersion(bundled);
  const upgraded = isSwagger(bundled) ? upgradeSwagger(bundled) : bundled;
  // Their content has been copied to the paths that refer to them.
  upgraded.components = pick(fieldsOf(upgraded.components), (section) => section !== 'pathItems');
  const upgradeSchema = schemaUpgrader();
  const repaired = transform(upgraded, 'document', (node, kind, pointer) =>
    kind === 'schema' ? upgradeSchema(node, pointer) : repairObject(node, kind, pointer, warn),
  );
  return withValidNames(spellOutDiscriminators(withRootFields(repaired, identifier)));
}

function inOnePiece(document: unknown): Fields {
  const file = 'file:///document';
  const bundle = new Bundle(file, new Map([[file, document]]));
  const [place] = bundle.missing.values();
  if (place) throw new Defect(place, 'refers to another file: read the document with loadDocument');
  return bundle.document;
}

function checkVersion(document: Fields): void {
  const field = isSwagger(document) ? 'swagger' : 'openapi';
  if (document[field] === undefined || document[field] === null) {
    const parts = [document.paths, document.components, document.webhooks, document.definitions];
    if (parts.some(Boolean)) return;
    throw new Defect('', 'not an OpenAPI document: it has no "openapi", "swagger", "paths" or "components"');
  }
  const version = readText(document[field], `#/${field}`).trim();
  if ((field === 'swagger' ? /^2(\.0)*$/ : /^3(\.[01](\..*)?)?$/).test(version)) return;
  throw new Defect(
    `#/${field}`,
    `version ${version} is not supported: use Swagger 2.0, or OpenAPI 3.0 or 3.1`,
  );
}

const textReaders = readers(readText, 'title version name summary description');

function withRootFields(document: Fields, identifier: string): OpenApiDocument {
  const { openapi: _version, jsonSchemaDialect: _dialect, info, tags, paths, components, ...rest } = document;
  const stray = Object.keys(fieldsOf(paths)).find((path) => !path.startsWith('/') && !isExtension(path));
  if (stray !== undefined) throw new Defect(childPointer('#/paths', stray), 'a path must start with "/"');
  const describedTags = listOf(tags).map((tag, index) => {
    const place = childPointer('#/tags', index);
    const fields = readFields(typeof tag === 'string' ? { name: tag } : fieldsOf(tag), textReaders, place);
    return { ...fields, name: readText(fields.name, childPointer(place, 'name')).trim() };
  });
  return withoutUndefined({
    openapi: '3.1.0',
    info: { title: identifier, version: '1.0.0', ...readFields(fieldsOf(info), textReaders, '#/info') },
    ...rest,
    tags: unlessEmpty(describedTags),
    paths: fieldsOf(paths) as OpenApiDocument['paths'],
    components: fieldsOf(components),
  });
}

function withValidNames(document: OpenApiDocument): OpenApiDocument {
  const renames = new Map<string, string>();
  for (const section of sections) {
    const names = componentsIn(document, section).map(([ref]) => referencedName(ref));
    const taken = new Set(names);
    for (const name of names) {
      const valid = componentName(name);
      renames.set(componentRef(section, name), valid === name ? name : claimName(valid, taken));
    }
  }
  return renameComponents(document, (ref) =>
    componentRef(sectionOf(ref), renames.get(ref) ?? componentName(referencedName(ref))),
  );
}
