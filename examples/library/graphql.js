// A GraphQL query that is run without an HTTP request to the gateway.
import { createGateway } from 'meldgate';

// This stands for a subgraph that greets its caller.
const greeter = await createGateway({
  server: { listen: '127.0.0.1:0' },
  logging: { level: 'warn' },
  routes: [
    {
      name: 'greeter',
      upstream: (ctx) => {
        const hello = `Hello, ${ctx.get('X-Caller')}`;
        ctx.body = { data: { _service: { sdl: 'type Query { hello: String }' }, hello } };
      },
    },
  ],
});
const gateway = await createGateway({
  logging: { level: 'warn' },
  routes: [
    {
      name: 'graph',
      graphql: { services: [await greeter.listen()] },
      request_headers: { 'X-Caller': '{caller.username}' },
    },
  ],
});
const { data } = await gateway.graphql({ query: '{ hello }', user: { username: 'ada' } });
console.log(data?.hello); // → Hello, ada
await Promise.all([gateway.close(), greeter.close()]);
