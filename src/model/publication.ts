import type { MergedApi } from '../openapi/types.js';
import type { Change, Contract } from './contract.js';
import type { PrivateField } from './private-fields.js';

/** What a published route knows beyond its schema. It is plain data, so that a worker thread can make it. */
export interface Publication {
  /** The documents as the services wrote them, with the `nobody` fields that the schema lacks. */
  readonly written: MergedApi;
  readonly privateFields: readonly PrivateField[];
  /** The route's contract, less any `nobody` field that became private after it was written. */
  readonly contract?: Contract;
  /** How the services differ from the contract. Absent without one, and while a document is missing. */
  readonly changes?: readonly Change[];
}

/** The faults for which the route must answer 503. They are certain only once all its documents have loaded. */
export function faultsOf(publication: Publication | undefined): string[] {
  return (publication?.privateFields ?? [])
    .filter(({ schemas }) => schemas.size === 0)
    .map(
      ({ entry }) =>
        `aggregation.private_fields: ${entry} matches nothing in the documents, so the route serves nothing; correct the entry or remove it`,
    );
}
