import { send } from '../support/client.js';
import { service, startRoute } from '../support/servers.js';

export const text = { type: 'string' };
export const integer = { type: 'integer' };
export const query = (name: string, schema: object = text, rest = {}) => ({
  name,
  in: 'query',
  schema,
  ...rest,
});
export const ref = (name: string) => ({ $ref: `#/components/schemas/${name}` });
export const listOf = (items) => ({ type: 'array', items });
export const object = (properties, rest = {}) => ({ type: 'object', properties, ...rest });
export const json = (schema) => ({ content: { 'application/json': { schema } } });
export const answering = (schema, rest = {}) => ({ responses: { 200: json(schema) }, ...rest });
export const get = (schema, rest = {}) => ({ get: answering(schema, rest) });
export const documentOf = (paths, schemas = {}) => ({ paths, components: { schemas } });

export interface Mock {
  document?: unknown;
  /** Answers by `URL` or `METHOD URL`, or a function of the URL. What is missing is a 404. */
  answers?: Record<string, unknown> | ((url: URL) => unknown);
  /** More settings for its endpoint. */
  endpoint?: object;
}

/** A service that reads `mock` anew for every request, so that a test can change it. */
export function serveMock(mock: Mock, port = 0) {
  return service(({ method, url }, response) => {
    if (url === '/openapi.json' && mock.document) return mock.document;
    const { answers = {} } = mock;
    const answer =
      typeof answers === 'function'
        ? answers(new URL(url, 'http://mock'))
        : (answers[`${method} ${url}`] ?? answers[url]);
    if (answer === undefined) response.statusCode = 404;
    return answer ?? { message: 'not here' };
  }, port);
}

/** A gateway that always merges these services. `calls()` gives, and forgets, the calls so far. */
export async function federate(
  mocks: Record<string, Mock>,
  { aggregation = {}, ...route }: Record<string, object | string> = {},
) {
  const started = await Promise.all(
    Object.entries(mocks).map(async ([name, mock]) => [name, await serveMock(mock)] as const),
  );
  const gateway = await startRoute({
    aggregation: { always: true, strategy: 'merge', ...(aggregation as object) },
    aggregate_endpoints: started.map(([identifier, { url }]) => ({
      identifier,
      url,
      openapi: mocks[identifier]!.document ? '/openapi.json' : undefined,
      ...mocks[identifier]!.endpoint,
    })),
    ...route,
  });
  const calls = () =>
    started.flatMap(([name, { calls: seen }]) =>
      seen
        .splice(0)
        .filter(({ url }) => url !== '/openapi.json')
        .map(({ method, url }) => `${name} ${method === 'GET' ? '' : `${method} `}${url}`)
        .sort(),
    );
  const ask = (path: string, options = {}) => send(gateway.url + path, options);
  return { ...gateway, services: Object.fromEntries(started), calls, ask };
}

/** Users, their reviews, and the products that these name by a stub. */
export function shop(products: unknown[] = [{ id: '1' }, { id: '2' }, { id: '1' }]) {
  return {
    users: {
      document: documentOf({ '/users/{user_id}': get(ref('User')) }, { User: object({ name: text }) }),
      answers: { '/users/1': { name: 'Ada' } },
    } as Mock,
    reviews: {
      document: documentOf(
        { '/users/{user_id}': get(ref('User')) },
        {
          User: object({ reviews: listOf(ref('Review')) }),
          Review: object({ body: text, product: ref('Product') }),
        },
      ),
      answers: {
        '/users/1': { reviews: products.map((product, index) => ({ body: `r${index}`, product })) },
      },
    } as Mock,
    products: {
      document: documentOf(
        { '/products/{product_id}': get(ref('Product')) },
        { Product: object({ id: text, name: text }) },
      ),
      answers: { '/products/1': { id: '1', name: 'Kettle' }, '/products/2': { id: '2', name: 'Flask' } },
    } as Mock,
  };
}

export const productsIn = (answer) => answer.json().reviews.map(({ product }) => product);
export const KETTLE = { id: '1', name: 'Kettle' };
export const FLASK = { id: '2', name: 'Flask' };
