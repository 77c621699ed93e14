import type { ParsedConfig } from '../../config/parse.js';

/** What the supervisor asks of a worker. Workers never read the file, so a new one gets the last good config. */
export type Order =
  | { kind: 'start'; parsed: ParsedConfig; workers: number }
  | { kind: 'reload'; parsed: ParsedConfig }
  | { kind: 'metrics' };

export interface Question {
  id: number;
  order: Order;
}

export interface Report {
  id: number;
  result?: unknown;
  error?: string;
}

/** A worker's first message: it listens for orders now. */
export const HELLO = 'hello';
