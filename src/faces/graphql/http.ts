import type { Handler } from 'graphql-http';
import type { Exchange } from '../../http/exchange.js';
import { HttpProblem } from '../../http/problem.js';
import type { HttpResponse } from '../../http/response.js';
import { parseJson, unmark } from '../../json/text.js';
import { isJsonObject, type Json } from '../../json/value.js';
import type { Scope } from '../../scope/scope.js';
import { decodeBody } from '../../text/decode.js';
import { jsonResponse, readJsonBody } from '../json-endpoint.js';

// GraphQL over HTTP, for a `graphql` route and for the merged API alike.

/** A GET has its parameters in `search`, and a POST in `body`. */
export interface Asked {
  readonly search: string;
  readonly body: string | null;
  /** A result that is JSON already. It is sent in place of the one that the handler writes. */
  result?: string | Buffer;
}

/** Apollo Client takes this as the sign to send whole queries from then on. */
const NO_PERSISTED_QUERIES = JSON.stringify({
  errors: [{ message: 'PersistedQueryNotSupported', extensions: { code: 'PERSISTED_QUERY_NOT_SUPPORTED' } }],
});

export async function readAsked(exchange: Exchange, scope: Scope): Promise<Asked> {
  const body = exchange.method === 'POST' ? decodeBody(await readJsonBody(exchange, scope)) : null;
  return { search: exchange.search, body };
}

export async function respondTo<Raw extends Asked>(
  handle: Handler<Raw, Scope>,
  asked: Raw,
  accept: string | undefined,
  scope: Scope,
): Promise<HttpResponse> {
  const { search, body } = asked;
  const [text, { status, headers }] = await handle({
    method: body === null ? 'GET' : 'POST',
    // The handler would cut the query at a second question mark.
    url: `?${search.slice(1).replaceAll('?', '%3F')}`,
    headers: { accept, 'content-type': 'application/json' },
    body,
    raw: asked,
    context: scope,
  });
  if (text === null)
    throw new HttpProblem(status, 'Accept must allow application/graphql-response+json or application/json.');
  if (status === 400 && isPersistedQuery(asked)) return jsonResponse(scope, 200, NO_PERSISTED_QUERIES);
  return jsonResponse(scope, status, asked.result ?? unmark(text), headers);
}

/** A parameter that holds JSON, from the body or else the URL, with each number's digits. */
export function readParameter(name: string, { search, body }: Asked): Json | undefined {
  if (body === null) return parseJson(new URLSearchParams(search).get(name) || 'null');
  const parameters = parseJson(body);
  return isJsonObject(parameters) ? parameters[name] : undefined;
}

/** Whether the request has a query's hash in place of the query. */
function isPersistedQuery(asked: Asked): boolean {
  try {
    const extensions = readParameter('extensions', asked);
    const query =
      asked.body === null ? new URLSearchParams(asked.search).get('query') : readParameter('query', asked);
    return !query && isJsonObject(extensions) && 'persistedQuery' in extensions;
  } catch {
    // The handler has already said what is wrong with the JSON.
    return false;
  }
}
