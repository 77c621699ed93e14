import type { Block } from './guards.js';
import { at, orderWith, user, userPath, USER_LIST, type Resource } from './records.js';

/** One request, and what it gives to a caller whom nothing refuses. */
export interface Attempt {
  /** What the client asks for. The `gateway` serves a composite. */
  entry: Resource;
  query?: string;
  headers?: Record<string, string>;
  body?: string;
  /** It is asked for by this tool call, given its URL below the route. */
  tool?: (url: string) => { name: string; arguments: object };
  /** It is asked for by this root field of the GraphQL face, with these relations. */
  graphql?: [field: string, ...relations: string[]];
  /** Each of these must arrive, unless it, the entry or one of `through` is refused. */
  wants: Resource[];
  through?: Resource[];
}

export interface Way {
  name: string;
  /** Who picks the record's URL. This decides whether a path that is not served to clients may be fetched. */
  picker: 'client' | 'config' | 'service';
  /** Adds what the way needs to the route. `people` is that service's identifier, `prefix` its prefix. */
  configure?(route: Block, names: { people: string; prefix: string }): void;
  /** The requests that fetch these users. */
  attempts(keys: string[]): Attempt[];
  /** The guards under which it is not expected to give anything. */
  closedBy?: string[];
}

const each = (attempt: (key: string) => Attempt) => (keys: string[]) => keys.map(attempt);
const KEYED = 'aggregator_strategy=keyed';

const direct = (name: string, rest: Partial<Attempt>, below = ''): Way => ({
  name,
  picker: 'client',
  attempts: each((key) => ({ entry: user(key, below), wants: [user(key, below)], ...rest })),
});

function joining(collection: string, holds: object, keys: string[], rest = {}, method = 'GET'): Attempt {
  const entry = at('orders', `/${collection}/${orderWith(holds)}`, method);
  return { entry, wants: [entry, ...keys.map((key) => user(key))], ...rest };
}

const joinOn = (collection: string, rest = {}) =>
  ((route, { people }) =>
    route.aggregation.joins.push({
      includes: [`/${collection}/*`],
      from: 'owners',
      into: 'found',
      endpoint: people,
      get: '/users/{key}',
      ...rest,
    })) satisfies Way['configure'];

/** A relation of a trip. Without an `entry` it is found. */
function relation(
  name: string,
  include: string,
  holds: (key: string) => object,
  entry?: (prefix: string) => unknown,
): Way {
  return {
    name,
    picker: 'config',
    configure(route, { prefix }) {
      if (entry) route.aggregation.relations[`trip.${include}`] = entry(prefix);
    },
    attempts: each((key) =>
      joining('trips', holds(key), [key], { query: `include=${include}`, ...MAY_BATCH }),
    ),
    // A reference or a URL is found only if it leads where clients may go.
    closedBy: entry ? [] : ['join_only', "the route's excludes"],
  };
}

function composite(
  name: string,
  partsFor: (names: { people: string; prefix: string }) => object,
  attempt: (key: string) => Partial<Attempt> & { id?: string } = () => ({}),
): Way {
  const path = `/${name.replaceAll(/\W+/g, '-')}`;
  return {
    name,
    picker: 'config',
    configure: (route, names) =>
      route.aggregation.composites.push({ path: `${path}/{id}`, parts: partsFor(names) }),
    attempts: each((key) => {
      const { id = encodeURIComponent(key), ...rest } = attempt(key);
      return { entry: at('gateway', `${path}/${id}`), wants: [user(key)], ...rest };
    }),
  };
}

const redirect = (
  name: string,
  attempt: (key: string) => Omit<Attempt, 'wants'> & Partial<Attempt>,
): Way => ({
  name,
  picker: 'service',
  attempts: each((key) => ({ query: KEYED, wants: [user(key)], ...attempt(key) })),
});

const latest = (key: string, method = 'GET') => at('people', `/latest/${encodeURIComponent(key)}`, method);
const MAY_BATCH = { through: [USER_LIST] };

const read = (path: string) => ({ name: 'read', arguments: { path } });

/** The same requests as another way makes, by a tool of the MCP face. */
const byTool = (name: string, way: Way, tool: Attempt['tool'] = read): Way => ({
  ...way,
  name,
  configure(route, names) {
    route.aggregation.mcp = { writes: true };
    way.configure?.(route, names);
  },
  attempts: (keys) => way.attempts(keys).map((attempt) => ({ ...attempt, tool })),
});

/** The same requests as another way makes, as a query of the GraphQL face. */
const byQuery = (name: string, way: Way, ...graphql: NonNullable<Attempt['graphql']>): Way => ({
  ...way,
  name,
  configure(route, names) {
    route.aggregation.graphql = true;
    way.configure?.(route, names);
  },
  attempts: (keys) => way.attempts(keys).map((attempt) => ({ ...attempt, graphql })),
});

const includingUser = (query: string, method = 'GET'): Way => ({
  name: query,
  picker: 'config',
  attempts: each((key) => joining('orders', { user_id: key }, [key], { query, ...MAY_BATCH }, method)),
});

export const WAYS: Way[] = [
  direct('plain', { query: 'aggregator_mode=plain' }),
  direct('keyed', { query: KEYED }),
  direct('list', { headers: { 'x-aggregator-strategy': 'list' } }),
  direct('merged', {}, '/profile'),
  direct('lone', {}),
  byTool('MCP read', direct('lone', {})),
  byTool('MCP read with include', includingUser('include=user')),
  byTool('MCP write', includingUser('aggregator_include=user', 'POST'), (path) => ({
    name: 'write',
    arguments: { method: 'POST', path },
  })),
  byTool(
    'MCP composite',
    composite('card', ({ people }) => ({ user: { endpoint: people, get: '/users/{id}' } })),
    (url) => ({ name: 'card', arguments: { id: decodeURIComponent(url.slice('/card/'.length)) } }),
  ),
  byQuery('GraphQL root field', direct('lone', {}), 'user'),
  byQuery('GraphQL relation', includingUser('include=user'), 'order', 'user'),
  byQuery('GraphQL mutation', includingUser('aggregator_include=user', 'POST'), 'postOrder', 'user'),
  byQuery(
    'GraphQL composite',
    composite('panel', ({ people }) => ({ user: { endpoint: people, get: '/users/{id}' } })),
    'panel',
    'user',
  ),
  direct('lone with fields', { query: 'fields=mark' }),
  {
    name: 'include',
    picker: 'config',
    attempts: each((key) =>
      joining('orders', { user_id: key }, [key], { query: 'include=user', ...MAY_BATCH }),
    ),
  },
  {
    name: 'include in a batch',
    picker: 'config',
    attempts: (keys) => [
      joining('orders', { user_ids: keys }, keys, { query: 'include=users', ...MAY_BATCH }),
    ],
  },
  relation('a reference', 'users', (id) => ({ users: [{ id }] })),
  relation('a found URL', 'user', (key) => ({ userUrl: userPath(key) })),
  relation(
    'a declared URL',
    'leader',
    (key) => ({ guide: userPath(key) }),
    (prefix) => ({ url: 'guide', get: `${prefix}/users/{id}` }),
  ),
  relation(
    'several keys',
    'driver',
    (guide) => ({ guide, kind: 'a' }),
    (prefix) => `${prefix}/users/{guide}?kind={kind}`,
  ),
  {
    name: 'a declared batch',
    picker: 'config',
    configure(route, { prefix }) {
      const batch = { get: `${prefix}/users?list={keys}` };
      route.aggregation.relations['trip.crew'] = { get: `${prefix}/users/{guides}`, batch };
    },
    attempts: (keys) => [joining('trips', { guides: keys }, keys, { query: 'include=crew', ...MAY_BATCH })],
  },
  {
    name: 'a read below an address',
    picker: 'config',
    configure(route, { prefix }) {
      route.aggregation.relations['trip.profile'] = `${prefix}/users/{guide}/profile`;
    },
    attempts: each((guide) => {
      const attempt = joining('trips', { guide }, [], { query: 'include=profile' });
      return { ...attempt, wants: [...attempt.wants, user(guide, '/profile')] };
    }),
  },
  {
    name: 'a thing that only a list serves',
    picker: 'config',
    attempts: each((key) => {
      const attempt = joining('orders', { user_id: key, badge_id: 'gold' }, [], { query: 'include=badge' });
      return { ...attempt, wants: [...attempt.wants, user(key, '/badges')] };
    }),
  },
  {
    name: 'a list with parameters',
    picker: 'config',
    configure(route, { prefix }) {
      route.aggregation.relations['trip.posts'] = `${prefix}/users/{guide}/posts`;
    },
    attempts: each((guide) => {
      const attempt = joining('trips', { guide }, [], { query: 'include=posts&posts.limit=5' });
      return { ...attempt, wants: [...attempt.wants, user(guide, '/posts')] };
    }),
  },
  {
    name: 'include on a write',
    picker: 'config',
    attempts: each((key) =>
      joining('orders', { user_id: key }, [key], { query: 'aggregator_include=user', ...MAY_BATCH }, 'POST'),
    ),
  },
  {
    name: 'stubs of a shared schema',
    picker: 'config',
    attempts: (keys) => [joining('reviews', { authors: keys.map((id) => ({ id })) }, keys, MAY_BATCH)],
  },
  {
    name: 'joins',
    picker: 'config',
    configure: joinOn('carts'),
    attempts: (keys) => [joining('carts', { owners: keys }, keys)],
  },
  {
    name: 'joins after a POST',
    picker: 'config',
    configure: joinOn('checkouts'),
    attempts: (keys) => [joining('checkouts', { owners: keys }, keys, {}, 'POST')],
  },
  {
    name: 'joins in a batch',
    picker: 'config',
    configure: joinOn('baskets', { batch: { get: '/users?list={keys}' } }),
    attempts: (keys) => [joining('baskets', { owners: keys }, keys, MAY_BATCH)],
  },
  {
    ...composite('composite', ({ prefix }) => ({ user: `${prefix}/users/{id}` })),
    // A part reaches such a service only by naming it.
    closedBy: ['join_only'],
  },
  composite('composite with an endpoint', ({ people }) => ({
    user: { endpoint: people, get: '/users/{id}' },
  })),
  composite(
    'composite with include',
    () => ({ order: '/orders/{id}?include=user' }),
    (key) => ({ id: orderWith({ user_id: key }), ...MAY_BATCH }),
  ),
  redirect('redirect across paths', (key) => ({ entry: latest(key) })),
  redirect('redirect within a path', (key) => ({ entry: user(`old-${key}`) })),
  redirect('second redirect', (key) => ({ entry: at('people', `/earlier/${encodeURIComponent(key)}`) })),
  redirect('redirect after a POST', (key) => ({ entry: latest(key, 'POST') })),
  redirect('redirect that leads on to an open path', (key) => ({
    entry: at('people', `/noted/${encodeURIComponent(key)}`),
    through: [user(key, '/note')],
    wants: [at('people', '/notes/1')],
  })),
  {
    name: 'redirect of a join',
    picker: 'config',
    attempts: each((key) =>
      joining('carts', { owners: [`old-${key}`] }, [key], { through: [user(`old-${key}`)] }),
    ),
  },
  composite('redirect of a part', ({ people }) => ({ user: { endpoint: people, get: '/latest/{id}' } })),
];
