// Reviews and their products, as two Apollo subgraphs and as two REST services. The first segment of a path names
// the service. Answers are remembered, so that the services take next to no time.
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { buildSubgraphSchema } from '@apollo/subgraph';
import { graphql, parse } from 'graphql';

const reviews = (rows) =>
  Array.from({ length: rows }, (_, id) => ({
    id,
    text: 'A kettle for two, in blue, that has boiled well so far',
    stars: 4,
    productId: id,
  }));
const product = (id) => ({ id: Number(id), text: 'A kettle for two, in blue. '.repeat(30) });

const subgraph = (sdl, resolvers) => buildSubgraphSchema({ typeDefs: parse(sdl), resolvers });
const SUBGRAPHS = {
  reviews: subgraph(
    `type Query { reviews(rows: Int!): [Review] }
     type Review { id: Int, text: String, stars: Int, product: Product }
     type Product @key(fields: "id") { id: Int! }`,
    {
      Query: { reviews: (_root, { rows }) => reviews(rows) },
      Review: { product: ({ productId }) => ({ id: productId }) },
    },
  ),
  products: subgraph('type Product @key(fields: "id") { id: Int!, text: String }', {
    Product: { __resolveReference: ({ id }) => product(id) },
  }),
};

const [integer, string] = [{ type: 'integer' }, { type: 'string' }];
const listOf = (items) => ({ type: 'array', items });
const named = (name) => ({ $ref: `#/components/schemas/${name}` });
const read = (operationId, parameter, schema) => ({
  get: {
    operationId,
    parameters: [parameter],
    responses: { 200: { description: 'OK', content: { 'application/json': { schema } } } },
  },
});
const documentOf = (title, properties, paths) => ({
  openapi: '3.0.3',
  info: { title, version: '1' },
  paths,
  components: { schemas: { [title]: { type: 'object', properties } } },
});
const DOCUMENTS = {
  reviews: documentOf(
    'Review',
    { id: integer, text: string, stars: integer, productId: integer },
    { '/reviews': read('reviews', { name: 'rows', in: 'query', schema: integer }, listOf(named('Review'))) },
  ),
  products: documentOf(
    'Product',
    { id: integer, text: string },
    {
      '/products': read(
        'products',
        { name: 'ids', in: 'query', explode: false, schema: listOf(integer) },
        listOf(named('Product')),
      ),
      '/products/{id}': read(
        'product',
        { name: 'id', in: 'path', required: true, schema: integer },
        named('Product'),
      ),
    },
  ),
};

function answer({ pathname, searchParams }, body) {
  const [, name, what, id] = pathname.split('/');
  if (what === 'openapi.json') return DOCUMENTS[name];
  if (what === 'reviews') return reviews(Number(searchParams.get('rows')));
  if (what === 'products') return id ? product(id) : searchParams.get('ids').split(',').map(product);
  const { query, variables } = JSON.parse(body);
  return graphql({ schema: SUBGRAPHS[name], source: query, variableValues: variables });
}

const answers = new Map();

createServer(async (request, response) => {
  const body = await text(request);
  const key = request.url + body;
  if (!answers.has(key))
    answers.set(key, Buffer.from(JSON.stringify(await answer(new URL(request.url, 'http://service'), body))));
  response.setHeader('content-type', 'application/json').end(answers.get(key));
}).listen(Number(process.argv[2]), '127.0.0.1');
