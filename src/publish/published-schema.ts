import type { RouteSettings } from '../config/schema/route.js';
import { conceal } from '../model/conceal.js';
import { CONTRACT_KEY, ContractIndex, type Contract } from '../model/contract.js';
import { findPrivateFields, warningsOf } from '../model/private-fields.js';
import { buildSchema, type FederatedSchema, type SchemaSettings } from '../model/schema.js';
import { withinContract } from '../model/within-contract.js';
import { pick } from '../openapi/fields.js';
import type { Place } from '../openapi/places.js';
import type { MergedApi, Schema } from '../openapi/types.js';
import { compareContracts } from './contract-changes.js';
import { contractOf, parseContract } from './contract.js';

export interface PublishRequest {
  readonly route: RouteSettings;
  /** As `readContract` gives it. */
  readonly contractText: string | undefined;
  /** Every service's document is loaded. */
  readonly isComplete: boolean;
}

/** The route without a handler as its upstream, which can't go to another thread. */
export function forPublishing(route: RouteSettings): RouteSettings {
  return { ...route, upstream: undefined };
}

/** The schema of a route with a contract or private fields. */
export function buildPublishedSchema(
  api: MergedApi,
  settings: SchemaSettings,
  { route, contractText, isComplete }: PublishRequest,
): FederatedSchema {
  const entries = route.aggregation.private_fields ?? {};
  const privateFields = findPrivateFields(api, Object.keys(entries));
  const forNobody = privateFields.filter(({ entry }) => entries[entry] === 'nobody');
  const built = buildSchema(conceal(api, forNobody), settings);
  const schema = {
    ...built,
    warnings: [...built.warnings, ...warningsOf(privateFields)],
    publication: { written: api, privateFields },
  };
  if (contractText === undefined) return schema;

  const promised = parseContract(contractText);
  const current = isComplete ? contractOf(schema, route) : undefined;
  const changes = current && compareContracts(promised, current);
  const contract = withoutFields(
    promised,
    current,
    api,
    forNobody.map(({ entry }) => entry),
  );
  return { ...withinContract(schema, contract), publication: { ...schema.publication, contract, changes } };
}

function withoutFields(
  contract: Contract,
  current: Contract | undefined,
  { services }: MergedApi,
  entries: readonly string[],
): Contract {
  const views = new Map(
    [...services.keys()].map((identifier) => [identifier, { ...contract, paths: {}, components: {} }]),
  );
  const api = { document: contract, services: views, warnings: [] };
  // A contract that was written after a field became private already lacks that field.
  const fields = findPrivateFields(api, entries)
    .map((it) => ({ ...it, schemas: new Set([...it.schemas, ...copiesOf(it.property, contract, current)]) }))
    .filter(({ schemas }) => schemas.size > 0);
  const facts = contract[CONTRACT_KEY];
  const owners = pick(facts.owners, (name) => !fields.some(({ property }) => name.endsWith(`.${property}`)));
  return { ...conceal(api, fields).document, [CONTRACT_KEY]: { ...facts, owners } };
}

/**
 * A composite has nameless copies of its parts' schemas. These are the ones with a property that the `current`
 * contract lacks at the same place. While a document is missing, that is all that have it.
 */
function copiesOf(property: string, contract: Contract, current: Contract | undefined): Schema[] {
  const [before, now] = [new ContractIndex(contract), current && new ContractIndex(current)];
  function below(place: Place, same: Place | undefined): Schema[] {
    if (place.names.length > 0) return [];
    const isLost = place.properties.has(property) && !same?.properties.has(property);
    const inner = [...place.properties].flatMap(([name, it]) => below(it, same?.properties.get(name)));
    return isLost ? [...place.parts, ...inner] : inner;
  }
  return [...before.operations.values()].flatMap((placed) => {
    if (placed.operation['x-services']) return [];
    const same = now?.find(placed);
    // The top of a composite has its parts' names, which are no fields.
    return [...before.responseOf(placed.operation).properties].flatMap(([name, part]) =>
      below(part, same && now?.responseOf(same).properties.get(name)),
    );
  });
}
