import type { Pacer } from './pacer.js';

type Mapper = (item: unknown) => unknown;

/** Rows that stitching has yet to work through, with its function for one row. */
export class PutOffList {
  readonly items: unknown[];
  readonly map: Mapper;

  constructor(items: unknown[], map: Mapper) {
    this.items = items;
    this.map = map;
  }
}

/**
 * Stitching goes through a list with `map` as soon as it meets it, and starts the look-ups of every row. A list that
 * would take too long gets a `map` of its own, which gives a `PutOffList`. The type must be a list of objects.
 */
export function putOffIfLong(value: unknown, pacer: Pacer): void {
  if (!Array.isArray(value) || value.length === 0) return;
  if (pacer.hasTimeFor(value.length)) {
    for (const item of value) putOffIfLong(item, pacer);
    return;
  }
  function putOff(map: Mapper): PutOffList {
    Reflect.deleteProperty(value as unknown[], 'map');
    return new PutOffList(value as unknown[], (item) => (putOffIfLong(item, pacer), map(item)));
  }
  Object.defineProperty(value, 'map', { value: putOff, configurable: true });
}
