// Neither npm nor Debian has these three frameworks, so these are mocks of what their generators write.
import { service as serve } from '../../support/servers.js';
import { listOf, object, ref, text } from '../support.js';
import { reviewsOf, rowOf, rows } from './data.js';

const NAMES = { users: 'User', products: 'Product', orders: 'Order', reviews: 'Review' };

interface Style {
  documentAt: string;
  root: object;
  mediaTypes: string[];
  /** The paths in the document, and the base path that serves them. */
  collection: (service: string) => string;
  base: string;
  parameter: (service: string) => string;
  schemaName: (name: string) => string;
  key: (name: string) => string;
  id: object;
  closed?: object;
  one?: { schema: (thing: object) => object; value: (row: object) => object };
  page: {
    name?: (name: string) => string;
    schema: (thing: object) => object;
    value: (rows: object[]) => object;
  };
}

const same = <Value>(value: Value) => value;
const snake = (name: string) => name.replaceAll(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

export const STYLES: Record<string, Style> = {
  springdoc: {
    documentAt: '/v3/api-docs',
    root: {
      openapi: '3.0.1',
      servers: [{ url: 'http://localhost:8080', description: 'Generated server url' }],
    },
    mediaTypes: ['*/*'],
    collection: (service) => `/api/v1/${service}`,
    base: '',
    parameter: () => 'id',
    schemaName: (name) => `${name}Response`,
    key: same,
    id: { type: 'integer', format: 'int64' },
    page: {
      name: (name) => `Page${name}`,
      schema: (thing) =>
        object({
          totalElements: { type: 'integer' },
          content: listOf(thing),
          sort: listOf(object({ property: text })),
        }),
      value: (content) => ({ totalElements: content.length, content, sort: [] }),
    },
  },
  'ASP.NET': {
    documentAt: '/swagger/v1/swagger.json',
    root: { openapi: '3.0.1' },
    mediaTypes: ['text/plain', 'application/json', 'text/json'],
    collection: (service) => `/api/${NAMES[service]}s`,
    base: '',
    parameter: () => 'id',
    schemaName: same,
    key: same,
    id: { type: 'integer', format: 'int32' },
    closed: { additionalProperties: false },
    page: { schema: listOf, value: same },
  },
  Laravel: {
    documentAt: '/docs/api.json',
    root: { openapi: '3.1.0', servers: [{ url: 'http://localhost/api' }] },
    mediaTypes: ['application/json'],
    collection: (service) => `/${service}`,
    base: '/api',
    parameter: (service) => NAMES[service].toLowerCase(),
    schemaName: (name) => `${name}Resource`,
    key: snake,
    id: { type: 'integer' },
    one: { schema: (data) => object({ data }, { required: ['data'] }), value: (data) => ({ data }) },
    page: {
      schema: (thing) =>
        object({
          data: listOf(thing),
          links: object({ next: text }),
          meta: object({ total: { type: 'integer' } }),
        }),
      value: (data) => ({ data, links: {}, meta: { total: data.length } }),
    },
  },
};

function documentFor(service: string, { id, key, closed, ...style }: Style) {
  const thing = (properties) =>
    object(Object.fromEntries(Object.entries(properties).map(([name, it]) => [key(name), it])), closed);
  const name = style.schemaName(NAMES[service]);
  const schemas = {
    [name]: {
      users: thing({ id, name: text, wishlistProductIds: listOf(id) }),
      products: thing({ id, name: text, price: id }),
      orders: thing({ id, userId: id, items: listOf(ref('Item')) }),
      reviews: thing({ id, productId: id, body: text }),
    }[service],
    ...(service === 'orders' && { Item: thing({ productId: id, quantity: id }) }),
  };
  const pageName = style.page.name?.(name);
  const page = style.page.schema(ref(name));
  const get = (schema, parameters) => {
    const content = Object.fromEntries(style.mediaTypes.map((type) => [type, { schema }]));
    return { get: { parameters, responses: { 200: { description: 'OK', content } } } };
  };
  const filters = service === 'reviews' ? [{ name: key('productId'), in: 'query', schema: id }] : [];
  const parameter = { name: style.parameter(service), in: 'path', required: true, schema: id };
  return {
    ...style.root,
    info: { title: service, version: 'v1' },
    paths: {
      [style.collection(service)]: get(pageName ? ref(pageName) : page, filters),
      [`${style.collection(service)}/{${parameter.name}}`]: get(style.one?.schema(ref(name)) ?? ref(name), [
        parameter,
      ]),
    },
    components: { schemas: { ...schemas, ...(pageName && { [pageName]: page }) } },
  };
}

export async function startMock(service: string, style: Style) {
  const spelled = (value) => JSON.stringify(value).replaceAll(/"\w+":/g, style.key);
  const collection = (style.base + style.collection(service)).toLowerCase();
  const { url } = await serve(({ url: target }, response) => {
    const { pathname, searchParams } = new URL(target, 'http://mock');
    if (pathname === style.documentAt) return documentFor(service, style);
    if (pathname.toLowerCase() === collection) {
      const product = searchParams.get(style.key('productId')) ?? undefined;
      return spelled(style.page.value(service === 'reviews' ? reviewsOf(product) : rows[service]));
    }
    const row = pathname.toLowerCase().startsWith(collection) && rowOf(service, pathname.split('/').at(-1));
    if (!row) response.statusCode = 404;
    return row ? spelled(style.one?.value(row) ?? row) : { message: 'Not found' };
  });
  return url;
}
