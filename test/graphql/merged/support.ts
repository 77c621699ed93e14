import { buildClientSchema, getIntrospectionQuery, printSchema } from 'graphql';
import {
  answering,
  documentOf,
  federate,
  get,
  integer,
  json,
  listOf,
  object,
  query as inQuery,
  ref,
  text,
  type Mock,
} from '../../federation/support.js';

export const taking = (body, schema) => answering(schema, { requestBody: { required: true, ...json(body) } });

/** A gateway whose merged API has the GraphQL face. */
export async function serveGraph(
  mocks: Record<string, Mock>,
  { aggregation = {}, ...route }: Record<string, object> = {},
) {
  const gateway = await federate(mocks, { aggregation: { graphql: true, ...aggregation }, ...route });
  const post = (query: string, variables?: object, headers = {}) =>
    gateway.ask('/_gateway/graphql', {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify({ query, variables }),
    });
  const query = async (...args: Parameters<typeof post>) => (await post(...args)).json();
  const schema = async () => buildClientSchema((await query(getIntrospectionQuery())).data);
  return { ...gateway, post, query, schema, sdl: async () => printSchema(await schema()) };
}

const ORDERS = [
  { id: 1, status: 'paid', user_id: 1, product_ids: [1, 2] },
  { id: 2, status: 'open', user_id: 1, product_ids: [] },
  { id: 3, status: 'paid', user_id: null, product_ids: [2] },
  { id: 4, status: 'open', user_id: 2, product_ids: [2, 1] },
];
const USERS = [
  { id: 1, name: 'Ada', address: { city: 'London', zip: 'N1' } },
  { id: 2, name: 'Bob', address: null },
];
const PRODUCTS = [
  { id: 1, title: 'Kettle', price: 9.5 },
  { id: 2, title: 'Flask', price: 4 },
];

function rowsOf(rows: Record<string, unknown>[], { pathname, searchParams }: URL) {
  const [, , id] = pathname.split('/');
  if (id) return rows.find((row) => String(row.id) === id);
  const filters = [...searchParams].filter(([name]) => name !== 'limit');
  return rows
    .filter((row) => filters.every(([name, value]) => String(row[name]) === value))
    .slice(0, Number(searchParams.get('limit') ?? Infinity));
}

/** Found relations in both directions, a list of keys, a page, a thing that two services share, and stubs. */
export function store() {
  const newOrder = object({ status: text, user_id: integer }, { required: ['user_id'] });
  return {
    orders: {
      document: documentOf(
        {
          '/orders': {
            ...get(listOf(ref('Order')), {
              parameters: [inQuery('user_id', integer), inQuery('status'), inQuery('limit', integer)],
            }),
            post: taking(newOrder, ref('Order')),
          },
          '/orders/{id}': {
            ...get(ref('Order')),
            patch: taking(object({ status: text }), ref('Order')),
            delete: { responses: { 204: { description: 'Gone' } } },
          },
          '/orders/export': get(object({ file: text }), { operationId: 'orders/export-all' }),
        },
        { Order: object({ id: integer, status: text, user_id: integer, product_ids: listOf(integer) }) },
      ),
      answers: (url) => rowsOf(ORDERS, url),
    } as Mock,
    users: {
      document: documentOf(
        {
          '/users': get(object({ total: integer, data: listOf(ref('User')) })),
          '/users/{id}': get(ref('User')),
        },
        { User: object({ id: integer, name: text, address: object({ city: text, zip: text }) }) },
      ),
      answers: (url) => (url.pathname === '/users' ? { total: 2, data: USERS } : rowsOf(USERS, url)),
    } as Mock,
    reviews: {
      document: documentOf(
        { '/users/{id}': get(ref('User')) },
        {
          User: object({ karma: integer, reviews: listOf(ref('Review')) }),
          Review: object({ body: text, product: ref('Product') }),
        },
      ),
      answers: {
        '/users/1': { karma: 7, reviews: [{ body: 'Hot', product: { id: 1 } }] },
        '/users/2': { karma: 0, reviews: [] },
      },
    } as Mock,
    products: {
      document: documentOf(
        { '/products/{id}': get(ref('Product')) },
        { Product: object({ id: integer, title: text, price: { type: 'number' } }) },
      ),
      answers: (url) => rowsOf(PRODUCTS, url),
    } as Mock,
  };
}
