import { mapValues, pick, unlessEmpty } from './fields.js';
import { componentRef, reachableFrom, referencesIn } from './references.js';
import { lookupIn } from './resolve.js';
import type { Fields, MergedApi, OpenApiDocument } from './types.js';
import { sectionKinds, type Section } from './walk.js';

/** One service's part of the API as a valid document: its own view plus the components that it borrows. */
export function standaloneDocument(api: MergedApi, identifier: string): OpenApiDocument | undefined {
  const view = api.services.get(identifier);
  if (!view) return undefined;
  const used = reachableFrom(referencesIn(view, 'document'), lookupIn(view, api.document));
  const completed = mapValues(sectionKinds, (_kind, key) => {
    const section = key as Section;
    const merged: Record<string, Fields> = api.document.components[section] ?? {};
    return unlessEmpty({
      ...pick(merged, (name) => used.has(componentRef(section, name))),
      ...view.components[section],
    });
  });
  return { ...view, servers: api.document.servers, components: { ...view.components, ...completed } };
}
