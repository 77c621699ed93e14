import { isDeepStrictEqual } from 'node:util';
import { combineRecords, fieldsOf, firstWins, group, isExtension, mapValues } from '../fields.js';
import type { Fields, ServiceDocument } from '../types.js';

/**
 * Services behind one OAuth provider each list the scopes that they use. Where their schemes share a name and
 * the provider's URLs, each gets all the scopes, so that they become one scheme and a user signs in once.
 */
export function uniteOAuthScopes(services: ServiceDocument[]): ServiceDocument[] {
  const schemes = services
    .flatMap(({ document }) => Object.entries(document.components.securitySchemes ?? {}))
    .filter(([, scheme]) => scheme.type === 'oauth2');
  const united = new Map<Fields, Fields>();
  for (const namesakes of group(schemes).values()) {
    const providers: Fields[][] = [];
    for (const scheme of namesakes) {
      const same = providers.find((members) => members.every((member) => isSameProvider(member, scheme)));
      if (!same?.push(scheme)) providers.push([scheme]);
    }
    for (const members of providers.filter(({ length }) => length > 1)) {
      const scheme = unite(members);
      for (const member of members) united.set(member, scheme);
    }
  }
  if (united.size === 0) return services;
  return services.map((service) => {
    const { components } = service.document;
    if (!components.securitySchemes) return service;
    const securitySchemes = mapValues(components.securitySchemes, (scheme) => united.get(scheme) ?? scheme);
    return { ...service, document: { ...service.document, components: { ...components, securitySchemes } } };
  });
}

/** They have a flow in common, and each such flow goes to the same URLs. */
function isSameProvider(one: Fields, other: Fields): boolean {
  const [flows, otherFlows] = [fieldsOf(one.flows), fieldsOf(other.flows)];
  const common = Object.keys(flows).filter((name) => !isExtension(name) && name in otherFlows);
  const urlsOf = (flow: unknown): unknown[] => [fieldsOf(flow).authorizationUrl, fieldsOf(flow).tokenUrl];
  return (
    common.length > 0 &&
    common.every((name) => isDeepStrictEqual(urlsOf(flows[name]), urlsOf(otherFlows[name])))
  );
}

function unite(schemes: Fields[]): Fields {
  const flows = combineRecords(
    schemes.map((scheme) => fieldsOf(scheme.flows)),
    (same, name) => {
      if (isExtension(name)) return same[0];
      const all = same.map(fieldsOf);
      return { ...firstWins(all), scopes: firstWins(all.map(({ scopes }) => fieldsOf(scopes))) };
    },
  );
  return { ...firstWins(schemes), flows };
}
