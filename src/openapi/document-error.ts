/** A document that can't be read or makes no sense. */
export class DocumentError extends Error {
  override readonly name = 'DocumentError';

  /** `place` is a line or a JSON pointer, or empty when the whole document is at fault. */
  constructor(document: string, place: string, reason: string) {
    super(`${document}${place && ` at ${place}`}: ${reason}`);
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

/** Runs `read`, and names `document` in the defects that it finds. */
export function reading<T>(document: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof Defect ? new DocumentError(document, error.place, error.message) : error;
  }
}
