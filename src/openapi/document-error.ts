import type { Warn } from './types.js';

/** A document that can't be read or makes no sense. */
export class DocumentError extends Error {
  override readonly name = 'DocumentError';
  /** The document is past a limit, and may be sound otherwise. */
  readonly isTooLarge: boolean;

  /** `place` is a line or a JSON pointer, or empty when the whole document is at fault. */
  constructor(document: string, place: string, reason: string, isTooLarge = false) {
    super(`${document}${place && ` at ${place}`}: ${reason}`);
    this.isTooLarge = isTooLarge;
  }
}

/** A fault found by code that doesn't know which document it is reading. */
export class Defect extends Error {
  readonly place: string;

  constructor(place: string, reason: string) {
    super(reason);
    this.place = place;
  }
}

/** A limit is passed. Unlike other defects, this always refuses the whole document. */
export class LimitDefect extends Defect {}

/** Runs `read`, and names `document` in the defects that it finds. */
export function reading<T>(document: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Defect)) throw error;
    throw new DocumentError(document, error.place, error.message, error instanceof LimitDefect);
  }
}

/** Reads one piece of a document. A faulty piece gives a warning and `undefined`, so the rest stays in use. */
export function unlessFaulty<T>(warn: Warn, read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Defect) || error instanceof LimitDefect) throw error;
    warn(`${error.place} is left out: ${error.message}`);
    return undefined;
  }
}
