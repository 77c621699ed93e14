import { isGeneratedName } from '../openapi/align/identity.js';
import { group } from '../openapi/fields.js';
import { fold, isNamedAfter } from '../openapi/words.js';
import { isServedBy, keyOn, type Address } from './address.js';
import type { AddressBook } from './addresses.js';
import { collectionOf } from './batches.js';
import { selectorNames, type FederatedOperation } from './operations.js';
import { hasId, rowsProperty, type Shape } from './shapes.js';
import { barePath, patternOf } from './templates.js';

/** A kind of object that some read returns. Relations start at one. */
export interface Thing {
  readonly shape: Shape;
  /** The name by which a person finds it, also for an inline schema. */
  readonly label: string;
  /** The services that declare the first read in which it was met. */
  readonly senders: readonly string[];
  readonly addresses: readonly Address[];
  /** It has a key, and so is no wrapper around other things. */
  readonly hasKey: boolean;
  /** The reads that give it as their result or their rows. */
  readonly reads: readonly FederatedOperation[];
  /** The `reads` whose path parameters describe this thing: its addresses and their lists, if it has any. */
  readonly homes: readonly FederatedOperation[];
  /** What comes before a relation's name in a query: `include=`, or `include=items.` for an order's item. */
  readonly include: string;
}

const MAX_WRAPPERS = 3;

/** Every kind of object in the responses of these reads, by its identity. */
export function findThings(reads: readonly FederatedOperation[], book: AddressBook): Map<string, Thing> {
  const hasKey = (shape: Shape): boolean =>
    hasId(shape) || book.allOf(shape).some((it) => keyOn(shape, it) !== undefined);
  const resultsOf = (shape: Shape, depth = 0): Shape[] =>
    depth === MAX_WRAPPERS || hasKey(shape)
      ? [shape]
      : [
          shape,
          ...[...shape.properties.values()].flatMap((it) => (it.isScalar ? [] : resultsOf(it, depth + 1))),
        ];
  const givers = group(
    reads.flatMap((read) =>
      resultsOf(read.shape).map((it): [string, FederatedOperation] => [it.identity, read]),
    ),
  );

  const things = new Map<string, Thing>();
  function meet(shape: Shape, place: string, senders: readonly string[], way: string): void {
    if (shape.isScalar || things.has(shape.identity) || shape.properties.size === 0) return;
    const known = book.allOf(shape);
    const addresses = known.length > 0 ? known : addressesOfVariant(shape, senders, book);
    const own = [...new Set(givers.get(shape.identity))];
    const patterns = addresses.flatMap(({ operation: { path } }) =>
      [path, collectionOf(barePath(path))].map(patternOf),
    );
    const isGenerated = shape.name === undefined || isGeneratedName(shape.name.replace(/^.*_(?=def-)/, ''));
    const isNameTaken = own.some((read) => !selectorNames(read, 'include').includes('include'));
    things.set(shape.identity, {
      shape,
      senders,
      addresses,
      label: isGenerated ? (addresses[0]?.noun ?? place) : shape.name,
      hasKey: hasKey(shape),
      reads: own,
      homes: addresses.length > 0 ? own.filter(({ path }) => patterns.includes(patternOf(path))) : own,
      include: own.length === 0 ? way : isNameTaken ? 'aggregator_include=' : 'include=',
    });
  }
  for (const { shape, path, declarations } of reads) {
    const senders = declarations.map(({ endpoint }) => endpoint);
    meet(shape, path, senders, '');
  }
  for (const { shape, label, senders, include } of things.values()) {
    const rows = rowsProperty(shape);
    for (const [name, property] of shape.properties)
      meet(property, `${label}.${name}`, senders, name === rows ? include : `${include}${name}.`);
  }
  return things;
}

/**
 * A service may describe one thing twice, as `Flight` and `FlightWithRelations`. The schema with fewer properties
 * gets the address of the fuller one.
 */
function addressesOfVariant(shape: Shape, senders: readonly string[], book: AddressBook): Address[] {
  const name = fold(shape.name?.split('.').at(-1) ?? '').replace(/(?<=.)(?:base|summary|withrelations)$/, '');
  const addresses = book
    .named(name)
    .filter(
      (address) =>
        isNamedAfter(name, address.noun) &&
        isServedBy(address.operation, senders) &&
        keyOn(shape, address) !== undefined &&
        isPartOf(shape, address.shape),
    );
  return new Set(addresses.map((it) => it.shape.identity)).size === 1 ? addresses : [];
}

export function isPartOf(part: Shape, whole: Shape): boolean {
  return part.properties.size > 0 && [...part.properties.keys()].every((it) => whole.properties.has(it));
}
