// Compiled, not run, in a project that has only the package installed.
import { createServer } from 'node:http';
import { createGateway, defineOperation, type Config, type Handler } from 'meldgate';
import { z } from 'zod';

const handler: Handler = (ctx) => {
  const scopes: readonly string[] | undefined = ctx.state.user?.scopes;
  // @ts-expect-error: a user has no such property
  ctx.body = ctx.state.user?.name ?? scopes;
};

export const wrong: Config[] = [
  // @ts-expect-error: a misspelled key
  { routes: [{ name: 'a', upstraem: handler }] },
  // @ts-expect-error: not one of the choices
  { routes: [{ name: 'a', aggregation: { on_failure: 'best' } }] },
  // @ts-expect-error: there may be no user
  { routes: [{ name: 'a', upstream: (ctx) => ctx.state.user.token }] },
];

const spec = {
  method: 'PUT',
  path: '/a',
  body: z.object({ count: z.number() }),
  responses: { 200: { description: 'OK', schema: z.number() } },
} as const;
defineOperation(spec, async ({ body }) => ({ status: 200, body: body.count }));
// @ts-expect-error: an undeclared status
defineOperation(spec, () => ({ status: 201, body: 1 }));
// @ts-expect-error: a body of another type
defineOperation(spec, ({ body }) => ({ status: 200, body: body.count.toFixed() }));

const gateway = await createGateway(
  { routes: [{ name: 'a', upstream: handler }] },
  {
    logTo: process.stderr,
    federation: {
      planner: (request, standard) => ({ ...standard(request), calls: [{ endpoint: 'a' }] }),
    },
  },
);
// @ts-expect-error: a name is text
gateway.use((ctx) => ctx.state.user?.username.toFixed());
createServer(gateway.callback()).on('upgrade', gateway.upgrade);
