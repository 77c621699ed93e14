import type { RouteSettings } from '../config/schema/route.js';
import { conceal } from '../model/conceal.js';
import { CONTRACT_KEY, type Contract } from '../model/contract.js';
import { findPrivateFields, warningsOf } from '../model/private-fields.js';
import { buildSchema, type FederatedSchema, type SchemaSettings } from '../model/schema.js';
import { withinContract } from '../model/within-contract.js';
import { pick } from '../openapi/fields.js';
import type { MergedApi } from '../openapi/types.js';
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
  const changes = isComplete ? compareContracts(promised, contractOf(schema, route)) : undefined;
  const contract = withoutFields(
    promised,
    api,
    forNobody.map(({ entry }) => entry),
  );
  return { ...withinContract(schema, contract), publication: { ...schema.publication, contract, changes } };
}

function withoutFields(contract: Contract, { services }: MergedApi, entries: readonly string[]): Contract {
  const views = new Map(
    [...services.keys()].map((identifier) => [identifier, { ...contract, paths: {}, components: {} }]),
  );
  const api = { document: contract, services: views, warnings: [] };
  // A contract that was written after a field became private already lacks that field.
  const fields = findPrivateFields(api, entries).filter(({ schemas }) => schemas.size > 0);
  const facts = contract[CONTRACT_KEY];
  const owners = pick(facts.owners, (name) => !fields.some(({ property }) => name.endsWith(`.${property}`)));
  return { ...conceal(api, fields).document, [CONTRACT_KEY]: { ...facts, owners } };
}
