import { isDeepStrictEqual } from 'node:util';
import { CONTRACT_KEY, ContractIndex, type Change, type Contract } from '../model/contract.js';
import { listOf, own } from '../openapi/fields.js';
import { operationLabel, parameterKey, parametersOf, type PlacedOperation } from '../openapi/operations.js';
import { requestSchemas, type Kind, type Place } from '../openapi/places.js';
import { resolve } from '../openapi/resolve.js';
import type { Operation, Parameter, RequestBody } from '../openapi/types.js';

/** One place, as the contract has it and as the services have it now. */
interface Pair {
  readonly before: Place;
  readonly after: Place;
  /** Clients write this value. Otherwise they read it. */
  readonly isInput: boolean;
  /** Such as `the response of GET /orders`, or `Order.total`. */
  readonly label: string;
  readonly services: readonly string[];
}

/** These parameters come and go with the relations, which are reported themselves. */
const SELECTOR = /^query (?:include|aggregator_(?:include|fields))$/;

/** How the services differ from the contract, the breaking changes first. */
export function compareContracts(promised: Contract, current: Contract): Change[] {
  return new Comparison(promised, current).run();
}

class Comparison {
  readonly #promised: Contract;
  readonly #current: Contract;
  readonly #before: ContractIndex;
  readonly #after: ContractIndex;
  /** By message, since many operations lead to one schema. */
  readonly #changes = new Map<string, Change>();
  /** Walked breadth first, so that a schema is reported by the operation that is nearest to it. */
  readonly #pairs: Pair[] = [];

  constructor(promised: Contract, current: Contract) {
    this.#promised = promised;
    this.#current = current;
    this.#before = new ContractIndex(promised);
    this.#after = new ContractIndex(current);
  }

  run(): Change[] {
    for (const [key, placed] of this.#before.operations) {
      const now = this.#after.operations.get(key);
      if (now) this.#compareOperations(placed, now);
      else this.#note(true, servicesOf(placed.operation), `the operation ${operationLabel(placed)} is gone`);
    }
    for (const placed of this.#after.operations.values())
      if (!this.#before.find(placed))
        this.#note(false, servicesOf(placed.operation), `the operation ${operationLabel(placed)} is new`);
    this.#compareRelations();
    const seen = [new Map<Place, Set<Place>>(), new Map<Place, Set<Place>>()] as const;
    for (const pair of this.#pairs) {
      const { before, after, isInput } = pair;
      const isBreaking = this.#compareTypes(pair);
      // When a list becomes a page, the page's properties are not the rows' new ones.
      if (isBreaking && !sharesObjects(before, after)) continue;
      const known = seen[isInput ? 1 : 0];
      if (known.get(before)?.has(after)) continue;
      known.set(before, (known.get(before) ?? new Set<Place>()).add(after));
      this.#compareProperties(pair);
    }
    return [...this.#changes.values()].sort(
      (one, other) => Number(other.isBreaking) - Number(one.isBreaking),
    );
  }

  #note(isBreaking: boolean, services: readonly string[], message: string): void {
    const known = this.#changes.get(message);
    if (!known || (isBreaking && !known.isBreaking))
      this.#changes.set(message, { isBreaking, services, message });
  }

  #compareOperations(placed: PlacedOperation, placedNow: PlacedOperation): void {
    const [was, now] = [placed.operation, placedNow.operation];
    const [label, services] = [operationLabel(placed), servicesOf(was)];
    const [before, after] = [this.#before, this.#after];
    this.#pairs.push({
      before: before.responseOf(was),
      after: after.responseOf(now),
      isInput: false,
      label: `the response of ${label}`,
      services,
    });

    const [old, current] = [parametersIn(placed, before), parametersIn(placedNow, after)];
    for (const [key, parameter] of current) {
      const earlier = old.get(key);
      const name = `the parameter ${parameter.name} of ${label}`;
      // The gateway's own `include` and `fields` give way to a service's parameters of those names.
      const lost = earlier ? undefined : /^aggregator_(include|fields)$/.exec(parameter.name)?.[1];
      if (lost && placed.method === 'get' && old.has(`query ${lost}`))
        this.#note(true, services, `the service has taken over the parameter ${lost} of ${label}`);
      else if (parameter.required && !earlier?.required)
        this.#note(true, services, `${name} has become required`);
      else if (!earlier && !SELECTOR.test(key)) this.#note(false, services, `${name} is new`);
      if (earlier) {
        const [one, other] = [before.read([earlier.schema ?? {}]), after.read([parameter.schema ?? {}])];
        this.#pairs.push({ before: one, after: other, isInput: true, label: name, services });
      }
    }
    for (const [key, { name }] of old)
      if (!current.has(key) && !SELECTOR.test(key))
        this.#note(false, services, `the parameter ${name} of ${label} is gone`);

    const body = `the request body of ${label}`;
    const needsBody = (it: Operation, { lookup }: ContractIndex): boolean =>
      resolve<RequestBody>(it.requestBody, lookup)?.required === true;
    if (needsBody(now, after) && !needsBody(was, before))
      this.#note(true, services, `${body} has become required`);
    if (!was.requestBody || !now.requestBody) return;
    const [one, other] = [requestSchemas(was, before.lookup), requestSchemas(now, after.lookup)];
    this.#pairs.push({
      before: before.read(one),
      after: after.read(other),
      isInput: true,
      label: body,
      services,
    });
  }

  /** Relations are compared by name too, since one that replaces a property can vanish while the property stays. */
  #compareRelations(): void {
    const [before, after] = [this.#promised, this.#current];
    const isRenamed = (name: string, one: Contract, other: Contract): boolean => {
      const thing = name.slice(0, name.lastIndexOf('.'));
      return own(one.components.schemas, thing) !== undefined && !own(other.components.schemas, thing);
    };
    for (const [name, { services }] of Object.entries(before[CONTRACT_KEY].relations))
      if (!own(after[CONTRACT_KEY].relations, name) && !isRenamed(name, before, after))
        this.#note(true, this.#behind(name, services), `the relation ${name} is gone`);
    for (const [name, { services }] of Object.entries(after[CONTRACT_KEY].relations))
      if (!own(before[CONTRACT_KEY].relations, name) && !isRenamed(name, after, before))
        this.#note(false, services, `the relation ${name} is new`);
  }

  /** The services that can break a relation: those that send its key, and those that it calls. */
  #behind(relation: string, targets: readonly string[]): string[] {
    const senders = own(this.#promised[CONTRACT_KEY].owners, relation.slice(0, relation.lastIndexOf('.')));
    return [...new Set([...(senders ?? []), ...targets])];
  }

  /** Returns whether the types have changed in a way that breaks clients. */
  #compareTypes({ before, after, isInput, label, services }: Pair): boolean {
    const [was, now] = [spellTypes(before), spellTypes(after)];
    // A response may not gain a type that clients don't expect, and an input may not lose one that they send.
    const [given, taken] = isInput ? [before, after] : [after, before];
    const fits = (kind: Kind): boolean => taken.kinds.some(({ type }) => takes(type, kind.type));
    const isBreaking =
      taken.kinds.length > 0 &&
      (given.kinds.length === 0 ? !isInput && was !== 'any' : !given.kinds.every(fits));
    if (was !== now)
      this.#note(isBreaking, services, `the type of ${label} has changed from ${was} to ${now}`);
    if (isInput && taken.kinds.length > 0) this.#compareValues(given, taken, label, services);
    return isBreaking;
  }

  #compareValues(given: Place, taken: Place, label: string, services: readonly string[]): void {
    const allows = (value: unknown): boolean =>
      taken.kinds.some(
        ({ type, values }) =>
          values?.some((it) => isDeepStrictEqual(it, value)) ?? (type !== 'null' || value === null),
      );
    const lost = given.kinds.flatMap(({ values = [] }) => values).filter((value) => !allows(value));
    if (lost.length > 0)
      this.#note(
        true,
        services,
        `${label} no longer takes ${lost.map((it) => JSON.stringify(it)).join(', ')}`,
      );
  }

  #compareProperties(pair: Pair): void {
    const { before, after, isInput } = pair;
    const { owners, relations } = this.#promised[CONTRACT_KEY];
    const [written] = before.names;
    // The gateway publishes variants of a schema under these names.
    const schema = written && own(owners, written) ? written : written?.replace(/(?:Stub|Input)$/, '');
    const labelOf = (name: string): string => (schema ? `${schema}.${name}` : `${name} in ${pair.label}`);
    const ownersOf = (name: string, { [CONTRACT_KEY]: facts }: Contract): readonly string[] =>
      own(facts.owners, labelOf(name)) ?? own(facts.owners, schema ?? '') ?? pair.services;
    const word = isInput ? 'input' : 'property';

    for (const [name, place] of before.properties) {
      const now = after.properties.get(name);
      const label = labelOf(name);
      const relation = isInput ? undefined : own(relations, label);
      const services = ownersOf(name, this.#promised);
      if (now)
        this.#pairs.push({
          before: place,
          after: now,
          isInput,
          label,
          services: relation?.services ?? services,
        });
      else if (relation)
        this.#note(true, this.#behind(label, relation.services), `the relation ${label} is gone`);
      else if (after.kinds.some(({ type }) => type.startsWith('object')) || after.isFreeForm)
        this.#note(!isInput, services, `the ${word} ${label} is gone`);
    }
    for (const [name, place] of after.properties) {
      const [label, services] = [labelOf(name), ownersOf(name, this.#current)];
      const isWritten = ![...place.parts].some(({ readOnly }) => readOnly === true);
      if (isInput && isWritten && after.requires(name) && !before.requires(name))
        this.#note(true, services, `the input ${label} has become required`);
      else if (!before.properties.has(name) && !own(this.#current[CONTRACT_KEY].relations, label))
        this.#note(false, services, `the ${word} ${label} is new`);
    }
    if (before.others.schemas.length > 0 && after.others.schemas.length > 0)
      this.#pairs.push({ ...pair, before: before.others, after: after.others, label: labelOf('*') });
  }
}

function servicesOf(operation: Operation): string[] {
  return listOf(operation['x-services']).map(String);
}

/** Parameters are keyed by what a client sends, so a path parameter is known by its position and not its name. */
function parametersIn(
  { path, operation }: PlacedOperation,
  { lookup }: ContractIndex,
): Map<string, Parameter> {
  const inPath: string[] = path.match(/\{[^{}]*\}/g) ?? [];
  return new Map(
    parametersOf(operation, lookup).map((it) => [
      it.in === 'path' ? `path ${inPath.indexOf(`{${it.name}}`)}` : parameterKey(it),
      it,
    ]),
  );
}

/** Whether both may be objects, within the same number of lists. */
function sharesObjects(one: Place, other: Place): boolean {
  return one.kinds.some(
    ({ type }) => type.startsWith('object') && other.kinds.some((it) => it.type === type),
  );
}

function spellTypes({ kinds }: Place): string {
  return [...new Set(kinds.map(({ type }) => type))].sort().join(' or ') || 'unstated';
}

/** Whether every value of the type `given` is one of the type `wanted`. */
function takes(wanted: string, given: string): boolean {
  if (wanted.startsWith('any')) return given.endsWith(wanted.slice('any'.length));
  return wanted === given || wanted === given.replace('integer', 'number');
}
