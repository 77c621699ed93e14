import type { Download } from '../call/web-client.js';
import type { Cancellation } from '../http/cancellation.js';
import { DocumentError } from '../openapi/document-error.js';
import type { FetchBytes, LoadedDocument } from '../openapi/load.js';
import type { Parcel } from './parcel.js';
import { runAside, runHere, SMALL, ThreadLost } from './thread.js';

/** Gets one file. With an `etag`, the status may be 304. */
export type FetchFile = (url: URL, etag: string | undefined) => Promise<Download>;

/** A file by its URL: its content, or why it could not be had. */
type Files = Map<string, Download | Error>;

/** A valid document. It stays the same object for as long as its files do not change. */
export interface ValidDocument {
  readonly parcel: Parcel<LoadedDocument>;
  readonly bytes: number;
}

interface Reading {
  readonly location: string;
  readonly files: Files;
  readonly outcome: ValidDocument | Error;
}

/** Reads one service's document again and again, and parses it only when its bytes have changed. */
export class DocumentReader {
  readonly #identifier: string;
  #lastGood: Reading | undefined;
  /** By location. Kept so that a large and invalid document is not parsed at every retry either. */
  readonly #lastBad = new Map<string, Reading>();

  constructor(identifier: string) {
    this.#identifier = identifier;
  }

  /** Where the last valid document was. */
  get lastLocation(): string | undefined {
    return this.#lastGood?.location;
  }

  async read(location: string, fetchFile: FetchFile, cancellation: Cancellation): Promise<ValidDocument> {
    const earlier = [this.#lastGood, this.#lastBad.get(location)].flatMap((it) =>
      it?.location === location ? it : [],
    );
    const fetched: Files = new Map();
    const fileAt = async (href: string): Promise<Download | Error> => {
      const known = earlier.map(({ files }) => files.get(href)).findLast(isDownload);
      const file = fetched.get(href) ?? (await refetch(href, known, fetchFile));
      fetched.set(href, file);
      return file;
    };
    const reading =
      (await findUnchanged(earlier, fileAt)) ?? (await this.#parse(location, fileAt, cancellation));
    if (reading.outcome instanceof Error) {
      this.#lastBad.set(location, reading);
      throw reading.outcome;
    }
    this.#lastGood = reading;
    this.#lastBad.clear();
    return reading.outcome;
  }

  async #parse(
    location: string,
    fileAt: (href: string) => Promise<Download | Error>,
    cancellation: Cancellation,
  ): Promise<Reading> {
    const files: Files = new Map();
    const readFile: FetchBytes = async ({ href }) => {
      const file = await fileAt(href);
      files.set(href, file);
      if (file instanceof Error) throw file;
      return file.body;
    };
    const request = { identifier: this.#identifier, location };
    const job = { name: 'read' as const, request, inputs: [], readFile, cancellation };
    try {
      // Only reading shows how large a document is with all its files, so each starts out as a small one.
      const parcel = await runHere({ ...job, request: { ...request, bounds: SMALL } }).catch(
        (error: unknown) => {
          if (error instanceof DocumentError && error.isTooLarge) return runAside(job);
          throw error;
        },
      );
      const bytes = [...files.values()].filter(isDownload).reduce((sum, { body }) => sum + body.length, 0);
      return { location, files, outcome: { parcel, bytes } };
    } catch (error) {
      if (error instanceof ThreadLost || cancellation.reason) throw error;
      return { location, files, outcome: asError(error) };
    }
  }
}

function isDownload(file: Download | Error | undefined): file is Download {
  return file !== undefined && !(file instanceof Error);
}

function asError(error: unknown): Error {
  return error instanceof Error ? error : new Error(String(error));
}

async function refetch(
  href: string,
  known: Download | undefined,
  fetchFile: FetchFile,
): Promise<Download | Error> {
  try {
    const file = await fetchFile(new URL(href), known?.etag);
    return file.status === 304 && known ? known : file;
  } catch (error) {
    return asError(error);
  }
}

async function findUnchanged(
  readings: Reading[],
  fileAt: (href: string) => Promise<Download | Error>,
): Promise<Reading | undefined> {
  for (const reading of readings) {
    const files: Files = new Map();
    for (const [href, before] of reading.files) {
      const now = await fileAt(href);
      if (!isSame(before, now)) break;
      // The same bytes may come with a new ETag. Keep the old copy, since the garbage collector frees a young one
      // much sooner.
      files.set(href, isDownload(now) && isDownload(before) ? { ...now, body: before.body } : now);
    }
    if (files.size === reading.files.size) return { ...reading, files };
  }
  return undefined;
}

function isSame(before: Download | Error, now: Download | Error): boolean {
  if (before instanceof Error) return now instanceof Error && now.message === before.message;
  return isDownload(now) && (now === before || Buffer.compare(now.body, before.body) === 0);
}
