import { posix } from 'node:path';
import { unescape } from 'node:querystring';
import { answering, documentOf, get, listOf, object, ref, text } from '../federation/support.js';
import { service } from '../support/servers.js';

/** What one service gives for one request. `path` is the service's own, in its plainest spelling. */
export interface Resource {
  service: string;
  method: string;
  path: string;
}

export const at = (name: string, path: string, method = 'GET'): Resource => ({ service: name, method, path });
export const userPath = (key: string) => `/users/${encodeURIComponent(key)}`;
export const user = (key: string, below = '') => at('people', userPath(key) + below);
export const USER_LIST = at('people', '/users');

/** A mark says where its record came from, so it can be judged in whatever response it turns up. */
export const markOf = ({ service: name, method, path }: Resource) => `MARK(${name} ${method} ${path})`;

export function marksIn(body: string): Resource[] {
  return [...body.matchAll(/MARK\((\S+) (\S+) (\S+?)\)/g)].map(([, name, method, path]) =>
    at(name, path, method),
  );
}

/** The user whom a guard on a single record protects. */
export const ADA = 'ada';
export const OTHER_KEYS = ['bob', '7', 'adam', 'a@corp.test', 'é 1', '50%', 'a,b', 'a&ids=b', 'a?b#c'];
/** Keys that the service takes for Ada's, or would if the gateway did not escape them. */
export const DISGUISES = [
  'ADA',
  'ada;v=1',
  'ada/',
  './ada',
  'bob/../ada',
  '../users/ada',
  '%61da',
  'ada?x',
  'ada#x',
  'bob,ada',
  'bob&ids=ada',
];

/** The id of an order that holds these properties, so that the service needs no state. */
export const orderWith = (properties: object) => Buffer.from(JSON.stringify(properties)).toString('hex');

export interface Habits {
  /** The path in the URL of the service of people. */
  base: string;
  batch: 'guessed' | 'x-batch';
  cacheControl: string;
  redirectStatus: number;
  location: 'path' | 'url' | 'dots';
  /** Changes a service's document, and what the service of people says of one user or of a list. */
  dress?: {
    document(name: string, document): object;
    user(record: object): object;
    body(value: object): object;
  };
  /** Whether the service itself refuses the caller who sent this `Authorization`. */
  refuses?: (resource: Resource, authorization?: string) => boolean;
}

const marked = (properties = {}) => object({ id: text, mark: text, ...properties });

function documents({ batch }: Habits) {
  const ids = { name: 'ids', in: 'query', schema: listOf(text) };
  const order = marked({ user_id: text, user_ids: listOf(text), badge_id: text });
  const cart = marked({ owners: listOf(text) });
  return {
    people: documentOf(
      {
        '/users': get(listOf(ref('User')), {
          parameters: [ids],
          ...(batch === 'x-batch' && { 'x-batch': { parameter: 'ids' } }),
        }),
        '/users/{id}': get(ref('User')),
        '/users/{user_id}/badges': get(listOf(marked()), {
          parameters: [{ name: 'id', in: 'query', schema: text }],
        }),
        '/users/{id}/profile': get(marked()),
        '/users/{id}/posts': get(listOf(marked()), { parameters: [{ name: 'limit', in: 'query' }] }),
      },
      { User: marked() },
    ),
    extras: documentOf({ '/users/{id}/profile': get(object({ extra: text })) }),
    // A write gets the config's `joins` unasked only if two services declare it.
    tills: documentOf({ '/checkouts/{id}': { post: answering(object({ receipt: text })) } }),
    orders: documentOf({
      '/orders/{id}': { ...get(order), post: answering(order) },
      '/reviews/{id}': get(marked({ authors: listOf(ref('User')) })),
      '/trips/{id}': get(
        marked({
          kind: text,
          guide: text,
          guides: listOf(text),
          userUrl: text,
          users: listOf(object({ id: text, href: text })),
        }),
      ),
      '/carts/{id}': get(cart),
      '/baskets/{id}': get(cart),
      '/checkouts/{id}': { post: answering(cart) },
    }),
  };
}

/** Reads a path as the most lenient servers do: decoded, in any case, without `;` parameters, dots or a last slash. */
function segmentsOf(path: string) {
  return posix
    .normalize(
      unescape(path)
        .toLowerCase()
        .replaceAll(/;[^/]*/g, ''),
    )
    .split('/')
    .filter(Boolean);
}

const isUser = (key: string) => key === ADA || OTHER_KEYS.includes(key);

function redirectOf([first, key = '', last]: string[]) {
  if (first === 'latest') return userPath(key);
  if (first === 'earlier') return `/latest/${encodeURIComponent(key)}`;
  if (first === 'noted') return `${userPath(key)}/note`;
  if (first !== 'users') return undefined;
  if (last === 'note') return '/notes/1';
  return key.startsWith('old-') ? userPath(key.slice(4)) : undefined;
}

/** Starts the services. `served` collects all that they hand to the gateway, redirects too. */
export async function startServices(habits: Habits) {
  const served: Resource[] = [];
  const serve = (resource: Resource) => (served.push(resource), markOf(resource));
  const described = documents(habits);

  const start = (name: string, base: string, answer) =>
    service(({ method, url, headers }, response) => {
      const { pathname, searchParams } = new URL(`http://mock${url}`);
      if (pathname === `${base}/openapi.json`)
        return habits.dress?.document(name, structuredClone(described[name])) ?? described[name];
      const segments = segmentsOf(pathname.slice(base.length));
      const resource = at(name, `/${segments.map(encodeURIComponent).join('/')}`, method);
      const mayHave = (wanted: Resource) => !habits.refuses?.(wanted, headers.authorization);
      if (!mayHave(resource)) return response.writeHead(403).end();
      response.setHeader('cache-control', habits.cacheControl);
      return answer({ segments, resource, searchParams, mayHave, response }) ?? response.writeHead(404).end();
    });

  const dressed = (record: object) => habits.dress?.user(record) ?? record;
  const body = (value: object) => habits.dress?.body(value) ?? value;
  const people = await start('people', habits.base, (request) => {
    const { segments, resource, searchParams, mayHave, response } = request;
    const [collection, key] = segments;
    const target = redirectOf(segments);
    if (target) {
      serve(resource);
      const before = { path: '', url: people.url, dots: '/notes/..' }[habits.location];
      const status = resource.method === 'POST' ? 303 : habits.redirectStatus;
      return response.writeHead(status, { location: before + habits.base + target }).end();
    }
    if (segments[2] === 'badges' && isUser(key))
      return body([{ id: searchParams.get('id'), mark: serve(resource) }]);
    if (collection === 'notes' || (collection === 'users' && isUser(key)))
      return body(dressed({ id: key, mark: serve(resource) }));
    if (resource.path !== USER_LIST.path) return undefined;
    const list = serve(USER_LIST);
    const rows = [...searchParams.getAll('ids'), ...(searchParams.get('list')?.split(',') ?? [])]
      .map((id) => [id, id.toLowerCase()])
      .filter(([, found]) => isUser(found) && mayHave(user(found)))
      .map(([id, found]) => dressed({ id, mark: serve(user(found)), list }));
    return body(rows);
  });
  const extras = await start('extras', '', ({ segments, resource }) =>
    segments[2] === 'profile' && isUser(segments[1]) ? { extra: serve(resource) } : undefined,
  );
  const orders = await start('orders', '', ({ segments: [collection, id], resource }) =>
    `/${collection}/{id}` in described.orders.paths
      ? { id, mark: serve(resource), ...JSON.parse(Buffer.from(id, 'hex').toString()) }
      : undefined,
  );
  const tills = await start('tills', '', ({ segments, resource }) =>
    segments[0] === 'checkouts' ? { receipt: serve(resource) } : undefined,
  );
  return { services: { people, extras, orders, tills }, served };
}
