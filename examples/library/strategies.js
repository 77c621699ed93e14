// A strategy of your own, and a step that wraps the executor.
import { createGateway, defineOperation, defineService } from 'meldgate';

const getStock = defineOperation(
  { method: 'GET', path: '/stock', responses: { 200: { description: 'Stock', schema: { type: 'object' } } } },
  () => ({ status: 200, body: { lamps: 3 } }),
);
const gateway = await createGateway(
  {
    server: { listen: '127.0.0.1:0' },
    logging: { level: 'warn' },
    routes: [
      {
        name: 'store',
        upstream: defineService({ operations: [getStock] }),
        aggregate_endpoints: [{ identifier: 'store' }],
      },
    ],
  },
  {
    strategies: { answered: (parts) => parts.filter(({ ok }) => ok).map(({ identifier }) => identifier) },
    federation: {
      async executor(plan, execution, standard) {
        const { parts, value } = await standard(plan, execution);
        return { parts, value: { data: value } };
      },
    },
  },
);
const stock = `${await gateway.listen()}/stock?aggregator_mode=aggregate`;
console.log(await (await fetch(`${stock}&aggregator_strategy=answered`)).text()); // → ["store"]
console.log(await (await fetch(`${stock}&aggregator_strategy=merge`)).text()); // → {"data":{"lamps":3}}
await gateway.close();
