import type { Cancellation } from '../http/cancellation.js';
import type { Exchange, HeaderMap } from '../http/exchange.js';
import type { ServiceAddress } from './address.js';
import type { StreamedBody } from './streamed-body.js';

/** One request to a service. */
export interface Call {
  method: string;
  /** Goes after the service's base path; '' asks for the service's URL itself. */
  path: string;
  /** With its `?`, or ''. */
  search: string;
  /** The call's own: the service adds to it. */
  headers: HeaderMap;
  body?: Buffer | StreamedBody;
  /** In milliseconds. */
  timeout: number;
  /** Whether it may be tried once more, if that is safe. */
  mayRetry: boolean;
  /** The request that it is made for. */
  exchange?: Exchange;
  cancellation?: Cancellation;
}

/** Where a call goes at one instance, and with which headers. */
export interface Destination {
  address: ServiceAddress;
  target: string;
  headers: HeaderMap;
}

/** A whole answer, decompressed. */
export interface Answer {
  status: number;
  headers: HeaderMap;
  body: Buffer;
}
