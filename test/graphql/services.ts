import { buildSubgraphSchema } from '@apollo/subgraph';
import { parse } from 'graphql';
import { createSchema, createYoga } from 'graphql-yoga';
import { send } from '../support/client.js';
import { serve, startRoute } from '../support/servers.js';

interface Options {
  port?: number;
  /** Runs before each call that is not introspection. */
  before?: () => unknown;
  build?: typeof createSchema;
  plugins?: object[];
}

/** A graphql-yoga server. `calls` has each call but introspection, and `load` swaps the schema. */
export async function yoga(
  typeDefs: string,
  resolvers = {},
  { port = 0, before, build = createSchema, plugins = [] }: Options = {},
) {
  const calls: { query: string; variables: object; headers: Headers }[] = [];
  let schema = build({ typeDefs, resolvers });
  const recorder = {
    async onParams({ params, request }) {
      if (/__schema|_service/.test(params.query)) return;
      calls.push({ ...params, headers: request.headers });
      await before?.();
    },
  };
  const server = await serve(
    createYoga({ schema: () => schema, logging: false, plugins: [recorder, ...plugins] }),
    port,
  );
  const load = (next: string) => void (schema = build({ typeDefs: next }));
  return { ...server, origin: server.url, url: `${server.url}/graphql`, calls, load };
}

/** The head of a Federation 2 schema that imports these directives. */
export function link(...directives: string[]) {
  const names = directives.map((name) => `"@${name}"`).join(', ');
  return `extend schema @link(url: "https://specs.apollo.dev/federation/v2.9", import: [${names}])\n`;
}

/** Like `yoga`, with a schema that @apollo/subgraph builds. */
export function subgraph(typeDefs: string, resolvers = {}, options?: Options) {
  const build = (it) => buildSubgraphSchema({ typeDefs: parse(it.typeDefs), resolvers: it.resolvers });
  return yoga(typeDefs, resolvers, { ...options, build });
}

const NODE = 'interface Node { id: ID! }';

function lookUp(...lists: { id: string }[][]) {
  return (_root, { id }) => lists.flat().find((item) => item.id === id);
}

export function users(options?: Options) {
  const people = ['Ada', 'Bob', 'Cy'].map((name, index) => ({
    __typename: 'User',
    id: `u${index + 1}`,
    name,
  }));
  const node = lookUp(people);
  return yoga(
    `${NODE}
    "Somebody with an account." type User implements Node { id: ID!, name: String }
    type Query { node(id: ID!): Node, nodes(ids: [ID!]!): [Node]!, users: [User!], echo(text: String): String }
    type Mutation { rename(id: ID!, name: String!): User }`,
    {
      Query: { node, users: () => people, echo: (_root, { text }) => text },
      Mutation: { rename: (root, args) => Object.assign(node(root, args)!, { name: args.name }) },
    },
    options,
  );
}

export function photos(options?: Options) {
  const owners = ['u1', 'u2', 'u3'].map((id) => ({ __typename: 'User', id }));
  const all = [0, 0, 1].map((owner, index) => ({
    __typename: 'Photo',
    id: `p${index + 1}`,
    url: `/${index + 1}.jpg`,
    owner: owners[owner],
  }));
  return yoga(
    `${NODE}
    type User implements Node { id: ID!, photos(first: Int = 10): [Photo!] }
    type Photo implements Node { id: ID!, url: String!, owner: User }
    type Query { node(id: ID!): Node, photos: [Photo!] }`,
    {
      Query: { node: lookUp(owners, all), photos: () => all },
      User: { photos: ({ id }, { first }) => all.filter(({ owner }) => owner.id === id).slice(0, first) },
    },
    options,
  );
}

/** Its root type is not called Query. */
export function likes(options?: Options) {
  const liked = [1, 2, 3].flatMap((n) => [
    { __typename: 'Photo', id: `p${n}`, likes: n * 10 },
    { __typename: 'User', id: `u${n}`, karma: n },
  ]);
  return yoga(
    `${NODE}
    schema { query: Root }
    type User implements Node { id: ID!, karma: Int }
    type Photo implements Node { id: ID!, likes: Int }
    type Root { node(id: ID!): Node, totalLikes: Int }`,
    { Root: { node: lookUp(liked), totalLikes: () => 60 } },
    options,
  );
}

/** A gateway with these services at /graphql. */
export async function startGraph(
  services: { url: string }[],
  { graphql = {}, ...route }: Record<string, object | string> = {},
) {
  const started = await startRoute({
    path: '/graphql',
    graphql: { services: services.map(({ url }) => url), ...(graphql as object) },
    ...route,
  });
  const url = `${started.url}/graphql`;
  const post = (body: unknown, headers = {}) =>
    send(url, {
      method: 'POST',
      headers: {
        'content-type': 'application/json',
        accept: 'application/graphql-response+json',
        ...headers,
      },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
  const ask = async (query: string, variables?: object) => (await post({ query, variables })).json();
  return { ...started, url, post, ask };
}

/** A gateway over users, photos and likes. `counts()` gives the calls that each has had. */
export async function startThree(route = {}) {
  const services = await Promise.all([users(), photos(), likes()]);
  return {
    ...(await startGraph(services, route)),
    services,
    counts: () => services.map(({ calls }) => calls.length),
  };
}
