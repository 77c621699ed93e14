import { Defect, unlessFaulty } from '../document-error.js';
import { fieldsOf, pick, withoutUndefined } from '../fields.js';
import { claimName, componentName } from '../names.js';
import { Bundle, copiedSections } from '../read/bundle.js';
import { isSwagger } from '../read/dialect.js';
import { componentRef, componentsIn, renameComponents, sectionOf } from '../references.js';
import { referencedName } from '../resolve.js';
import type { DocumentSource, Fields, OpenApiDocument, Warn } from '../types.js';
import { sections, transform } from '../walk.js';
import { spellOutDiscriminators } from './discriminators.js';
import { repairObject } from './objects.js';
import { fromOpenApi32 } from './openapi-3-2.js';
import { withPlainTemplates } from './path-templates.js';
import { readText } from './scalars.js';
import { schemaUpgrader } from './schema.js';
import { upgradeSwagger } from './swagger.js';

/** A copy of one document as OpenAPI 3.1, whatever its version. Its paths lack their base path yet. */
export function normalise({ identifier, document }: DocumentSource, warn: Warn): OpenApiDocument {
  const bundled = inOnePiece(document, warn);
  const isNewer = checkVersion(bundled).startsWith('3.2');
  const upgraded = isSwagger(bundled) ? upgradeSwagger(bundled) : bundled;
  // Their content has been copied to the places that refer to them.
  upgraded.components = pick(fieldsOf(upgraded.components), (section) => !copiedSections.test(section));
  const upgradeSchema = schemaUpgrader(warn);
  const repaired = transform(upgraded, 'document', (written, kind, pointer) =>
    unlessFaulty(warn, () => {
      const node = isNewer ? fromOpenApi32(written, kind, pointer, warn) : written;
      return kind === 'schema' ? upgradeSchema(node, pointer) : repairObject(node, kind, pointer, warn);
    }),
  );
  return withValidNames(spellOutDiscriminators(withRootFields(repaired, identifier, warn)));
}

function inOnePiece(document: unknown, warn: Warn): Fields {
  const file = 'file:///document';
  const bundle = new Bundle(file, new Map([[file, document]]));
  const reason = 'refers to another file: read the document with loadDocument';
  for (const { place, isOptional } of bundle.missing.values()) {
    if (!isOptional) throw new Defect(place, reason);
    warn(`${place} is left out: it refers to another file`);
  }
  for (const warning of bundle.warnings) warn(warning);
  return bundle.document;
}

/** Gives the version, or '' if the document names none. */
function checkVersion(document: Fields): string {
  const field = isSwagger(document) ? 'swagger' : 'openapi';
  if (document[field] === undefined || document[field] === null) {
    const parts = [document.paths, document.components, document.webhooks, document.definitions];
    if (parts.some(Boolean)) return '';
    throw new Defect('', 'not an OpenAPI document: it has no "openapi", "swagger", "paths" or "components"');
  }
  const version = readText(document[field], `#/${field}`).trim();
  if ((field === 'swagger' ? /^2(\.0)*$/ : /^3(\.[012](\..*)?)?$/).test(version)) return version;
  throw new Defect(
    `#/${field}`,
    `version ${version} is not supported: use Swagger 2.0, or OpenAPI 3.0, 3.1 or 3.2`,
  );
}

function withRootFields(document: Fields, identifier: string, warn: Warn): OpenApiDocument {
  const { openapi: _version, jsonSchemaDialect: _dialect, info, tags, paths, components, ...rest } = document;
  return withoutUndefined({
    openapi: '3.1.0',
    info: { title: identifier, version: '1.0.0', ...fieldsOf(info) },
    ...rest,
    tags: tags as OpenApiDocument['tags'],
    paths: withPlainTemplates(fieldsOf(paths), document, warn),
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
