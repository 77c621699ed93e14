// The services behind the memory rows, in one single-threaded process. The first segment of a path names one.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { buildSchema, graphql } from 'graphql';

const { port, rowCount } = JSON.parse(process.argv[2]);
const bodies = new Map();
const sockets = { open: 0, most: 0 };

/** The one letter outside Latin-1 makes JavaScript hold the whole text two bytes wide. */
const rowsOf = (name) =>
  Array.from({ length: rowCount }, (_, id) => ({
    id,
    title: `A kettle for two, in blue, from ${id === 0 ? 'ł' : name}`,
    price: 12.25,
    open: true,
  }));

function remembered(key, make) {
  if (!bodies.has(key))
    bodies.set(
      key,
      Promise.resolve(make()).then((value) => Buffer.from(JSON.stringify(value))),
    );
  return bodies.get(key);
}

async function answerGraphql(name, request) {
  const { query, variables } = await json(request);
  return remembered(name + query, () =>
    graphql({
      schema: buildSchema(
        `type Query { ${name}: [Row${name}] } type Row${name} { id: Int title: String price: Float open: Boolean }`,
      ),
      source: query,
      variableValues: variables,
      rootValue: { [name]: () => rowsOf(name) },
    }),
  );
}

function bodyFor(request) {
  const [, name, what] = request.url.split('/');
  if (what === 'graphql') return answerGraphql(name, request);
  if (what === 'rows') return remembered(name, () => ({ rows: rowsOf(name) }));
  if (what === 'names') return '{"keys":["a","b","c"]}';
  if (what === 'many') return JSON.stringify({ keys: Array.from({ length: 199 }, (_, key) => `k${key}`) });
  return JSON.stringify(name === 'sockets' ? sockets : { name });
}

createServer(async (request, response) => {
  const body = await bodyFor(request);
  response.setHeader('content-type', 'application/json');
  // One of them doesn't say how long its answer is.
  if (request.url.startsWith('/c/')) response.flushHeaders();
  response.end(body);
})
  .on('connection', (socket) => {
    sockets.most = Math.max(sockets.most, ++sockets.open);
    socket.once('close', () => sockets.open--);
  })
  .listen({ port, host: '127.0.0.1', backlog: 4096 });
