import { once } from 'node:events';
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { createGateway } from '../dist/index.js';

const RUNS = 9;
const WARM_UPS = 3;

const text = { type: 'string' };
const ref = (name) => ({ $ref: `#/components/schemas/${name}` });
const listOf = (name) => ({ type: 'array', items: ref(name) });
const get = (schema, rest) => ({
  get: { responses: { 200: { content: { 'application/json': { schema } } } }, ...rest },
});
const rows = (url, row) =>
  Array.from({ length: Number(url.searchParams.get('rows')) }, (_, index) => row(String(index)));

const SERVICES = {
  reviews: {
    paths: { '/reviews': get(listOf('Review')) },
    schemas: { Review: { properties: { id: text, body: text, product: ref('Product') } } },
    answer: (url) => rows(url, (id) => ({ id, body: `Review ${id}`, product: { id } })),
  },
  ratings: {
    paths: { '/reviews': get(listOf('Review')) },
    schemas: { Review: { properties: { id: text, stars: { type: 'integer' } } } },
    answer: (url) => rows(url, (id) => ({ id, stars: id % 5 })).reverse(),
  },
  products: {
    paths: {
      '/products/{id}': get(ref('Product')),
      '/products': get(listOf('Product'), { 'x-batch': { parameter: 'ids', max: 100 } }),
    },
    schemas: { Product: { properties: { id: text, name: text } } },
    answer: (url) => url.searchParams.getAll('ids').map((id) => ({ id, name: `Product ${id}` })),
  },
};

async function serve(identifier, { paths, schemas, answer }) {
  const service = { identifier, calls: 0 };
  service.server = createServer((request, response) => {
    const url = new URL(request.url, 'http://localhost');
    service.calls++;
    response.end(
      JSON.stringify(url.pathname === '/openapi.json' ? { paths, components: { schemas } } : answer(url)),
    );
  });
  await once(service.server.listen(0, '127.0.0.1'), 'listening');
  return service;
}

async function medianMs(action) {
  const times = [];
  for (let run = 0; run < WARM_UPS + RUNS; run++) times.push(await action());
  return Number(
    times
      .slice(WARM_UPS)
      .sort((one, other) => one - other)
      [(RUNS - 1) / 2].toFixed(1),
  );
}

/**
 * Times whole requests that merge two lists by key, and that join a distinct product to each row.
 * The services and the client share the gateway's process, so their time is counted too.
 */
export async function measureJoins() {
  const services = await Promise.all(Object.entries(SERVICES).map(([name, service]) => serve(name, service)));
  const endpoints = services.map(({ identifier, server }) => ({
    identifier,
    url: `http://127.0.0.1:${server.address().port}`,
    openapi: '/openapi.json',
  }));
  const gateway = await createGateway({
    server: { listen: '127.0.0.1:0' },
    logging: { level: 'error' },
    routes: [
      { name: 'bench', aggregation: { always: true, strategy: 'merge' }, aggregate_endpoints: endpoints },
    ],
  });
  try {
    const url = await gateway.listen();
    const time = async (count, targets, holds) => {
      const start = performance.now();
      const headers = { 'x-aggregator-targets': targets, 'accept-encoding': 'identity' };
      const body = await (await fetch(`${url}/reviews?rows=${count}`, { headers })).text();
      const ms = performance.now() - start;
      if (JSON.parse(body).filter(holds).length !== count) throw new Error('The answer is wrong');
      return ms;
    };
    const merge = (count) => time(count, 'reviews,ratings', (row) => row.body && row.stars === row.id % 5);
    const join = (count) =>
      time(count, 'reviews,products', (row) => row.product.name === `Product ${row.id}`);
    const figures = { mergeMs: {}, joinMs: {} };
    // The larger first, so that the smaller is not the one that warms the code up.
    for (const count of [10_000, 1000]) {
      figures.mergeMs[count] = await medianMs(() => merge(count));
      figures.joinMs[count] = await medianMs(() => join(count));
    }
    const products = services.at(-1);
    products.calls = 0;
    await join(500);
    return { ...figures, callsFor500Keys: products.calls };
  } finally {
    await gateway.close();
    for (const { server } of services) server.close();
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(JSON.stringify(await measureJoins()));
