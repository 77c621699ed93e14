// A small site and two services to try the examples on. They know nothing of each other, or of the gateway.
// Usage: node examples/services.js [SITE_PORT USERS_PORT ORDERS_PORT]
import { createServer } from 'node:http';

const [sitePort = 8080, usersPort = 4001, ordersPort = 4002] = process.argv.slice(2).map(Number);
const [integer, string] = [{ type: 'integer' }, { type: 'string' }];

function listen(name, port, handle) {
  createServer(handle).listen(port, '127.0.0.1', () => console.log(`${name}: http://127.0.0.1:${port}`));
}

/** Serves `GET /things`, `GET /things/{id}` and an OpenAPI document. `filter` is a property by which the list can be narrowed. */
function serveThings(name, port, schemaName, properties, rows, filter) {
  const thing = { $ref: `#/components/schemas/${schemaName}` };
  const get = (schema, parameters) => ({
    get: {
      parameters,
      responses: { 200: { description: 'Found', content: { 'application/json': { schema } } } },
    },
  });
  const document = {
    openapi: '3.1.0',
    info: { title: name, version: '1' },
    paths: {
      [`/${name}`]: get(
        { type: 'array', items: thing },
        filter && [{ name: filter, in: 'query', schema: integer }],
      ),
      [`/${name}/{id}`]: get(thing, [{ name: 'id', in: 'path', required: true, schema: integer }]),
    },
    components: {
      schemas: { [schemaName]: { type: 'object', properties, required: Object.keys(properties) } },
    },
  };

  function answer({ pathname, searchParams }) {
    if (pathname === '/openapi.json') return document;
    if (pathname !== `/${name}`) return rows.find(({ id }) => pathname === `/${name}/${id}`);
    return rows.filter(
      (row) => !searchParams.has(filter) || searchParams.get(filter) === String(row[filter]),
    );
  }

  listen(name, port, (request, response) => {
    const body = answer(new URL(request.url, 'http://localhost'));
    response.writeHead(body ? 200 : 404, { 'content-type': 'application/json' });
    response.end(`${JSON.stringify(body ?? { message: 'Not found' })}\n`);
  });
}

listen('site', sitePort, (request, response) => {
  response.writeHead(200, { 'content-type': 'text/plain; charset=utf-8' });
  response.end(`Hello, ${request.headers['x-aggregator-username'] ?? 'stranger'}\n`);
});
serveThings('users', usersPort, 'User', { id: integer, name: string }, [
  { id: 1, name: 'Sample user one' },
  { id: 2, name: 'Sample user two' },
]);
serveThings(
  'orders',
  ordersPort,
  'Order',
  { id: integer, user_id: integer, item: string },
  [
    { id: 1, user_id: 2, item: 'Kettle' },
    { id: 2, user_id: 1, item: 'Flask' },
  ],
  'user_id',
);
