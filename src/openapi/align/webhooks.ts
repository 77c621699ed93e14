import { isDeepStrictEqual } from 'node:util';
import { mapKeys } from '../fields.js';
import { claimServiceName } from '../names.js';
import type { PathItem, ServiceDocument, Warn } from '../types.js';

/** Each service sends its webhooks itself, so two of one name are never combined: the later is renamed. */
export function separateWebhooks<T extends ServiceDocument>(services: T[], warn: Warn): T[] {
  const taken = new Set(services.flatMap(({ document }) => Object.keys(document.webhooks ?? {})));
  const holders = new Map<string, { identifier: string; item?: PathItem }>();
  return services.map((service) => {
    const { identifier, document } = service;
    if (!document.webhooks) return service;
    const webhooks = mapKeys(document.webhooks, (name) => {
      const item = document.webhooks?.[name];
      const holder = holders.get(name) ?? { identifier, item };
      holders.set(name, holder);
      // The same text can still mean something else, if it refers to components.
      const isSame = isDeepStrictEqual(holder.item, item) && !JSON.stringify(item).includes('"$ref"');
      if (holder.identifier === identifier || isSame) return name;
      const renamed = claimServiceName(identifier, name, taken);
      warn(
        `${holder.identifier} and ${identifier} both have a webhook ${name}; the second is now ${renamed}`,
      );
      return renamed;
    });
    return { ...service, document: { ...document, webhooks } };
  });
}
