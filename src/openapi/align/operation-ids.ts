import { fieldsOf, mapKeys } from '../fields.js';
import { claimServiceName } from '../names.js';
import { fragmentOf, keysOf } from '../pointer.js';
import type { Fields, ServiceDocument } from '../types.js';
import { transform } from '../walk.js';
import type { Move, PlacedService } from './paths.js';

/**
 * Gives each operation of the merged document one id that no other has, and points links at the
 * final ids and paths. The first to use an id keeps it.
 */
export function settleOperationIds(services: PlacedService[]): ServiceDocument[] {
  const taken = new Set<string>();
  const idAt = new Map<string, string>();
  const named = services.map(({ identifier, document, moves }) => {
    const finalIds = new Map<unknown, string>();
    const renamed = transform(document, 'document', (node, kind, pointer) => {
      const written = node.operationId;
      if (kind !== 'operation' || typeof written !== 'string') return node;
      // Services share the operations of paths and webhooks, but not those of callbacks.
      const place = pointer.split('/').length === 4 ? pointer : identifier + pointer;
      const id =
        idAt.get(place) ?? (taken.has(written) ? claimServiceName(identifier, written, taken) : written);
      taken.add(id);
      idAt.set(place, id);
      if (!finalIds.has(written)) finalIds.set(written, id);
      return { ...node, operationId: id };
    });
    return { identifier, document: renamed, moves, finalIds };
  });
  return named.map((service) => ({
    identifier: service.identifier,
    document: transform(service.document, 'document', (node, kind) => {
      if (kind !== 'link') return node;
      const { operationId, operationRef } = node;
      if (typeof operationRef === 'string') return followReference(node, operationRef, service.moves);
      // A link may name an operation of another service.
      const owner = [service, ...named].find(({ finalIds }) => finalIds.has(operationId));
      if (!owner) return node;
      const move = owner.moves.find(({ from }) => from.operation.operationId === operationId);
      return { ...withParametersRenamed(node, move), operationId: owner.finalIds.get(operationId) };
    }),
  }));
}

function followReference(link: Fields, operationRef: string, moves: Move[]): Fields {
  if (!operationRef.startsWith('#/paths/')) return link;
  const [, path, method] = keysOf(operationRef);
  const move = moves.find(({ from }) => from.path === path && from.method === method);
  if (!move) return link;
  return {
    ...withParametersRenamed(link, move),
    operationRef: fragmentOf(['paths', move.path, move.from.method]),
  };
}

function withParametersRenamed(link: Fields, move: Move | undefined): Fields {
  if (!move || !link.parameters) return link;
  const parameters = mapKeys(fieldsOf(link.parameters), (key) => {
    const [, prefix = '', name = ''] = /^(path\.)?(.*)$/s.exec(key) ?? [];
    return prefix + (move.renames.get(name) ?? name);
  });
  return { ...link, parameters };
}
