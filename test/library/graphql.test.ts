import { describe, expect, it, vi } from 'vitest';
import { createGateway } from '../../src/index.js';
import { processMemory } from '../../src/overload/request-memory.js';
import { likes, startGraph, startThree } from '../graphql/services.js';
import { createIssuer } from '../support/tokens.js';

describe('a GraphQL query in process', () => {
  it('joins the services for the given caller', async () => {
    const { gateway, services } = await startThree({
      auth: { jwt_checks: [createIssuer().check], scopes: ['read'] },
      request_headers: { 'X-Team': '{caller.team}' },
    });
    const callers: unknown[] = [];
    gateway.onCall((_call, ctx) => ctx && callers.push(ctx.state.user?.username));
    const result = await gateway.graphql({
      query:
        'query Other { totalLikes } query One($id: ID!) { node(id: $id) { ... on User { name karma } } }',
      operationName: 'One',
      variables: { id: 'u2' },
      user: { username: 'ada', scopes: ['read'], claims: { team: 'ops' }, token: 'abc' },
      headers: { 'Accept-Language': 'de', 'Accept-Encoding': 'gzip', 'X-Aggregator-Username': 'eve' },
    });
    expect(result).toEqual({ data: { node: { name: 'Bob', karma: 2 } } });
    expect(Object.fromEntries(services[2].calls[0].headers)).toMatchObject({
      'x-aggregator-username': 'ada',
      authorization: 'Bearer abc',
      'accept-language': 'de',
      'x-team': 'ops',
    });
    expect(new Set(callers)).toEqual(new Set(['ada']));
    expect(processMemory().used).toBe(0);
  });

  it("keeps to the route's auth", async () => {
    const { gateway, counts } = await startThree({
      auth: { jwt_checks: [createIssuer().check], scopes: ['read'] },
    });
    const query = '{ totalLikes }';
    await expect(gateway.graphql({ query })).rejects.toMatchObject({ status: 401 });
    await expect(gateway.graphql({ query, user: { username: 'bob' } })).rejects.toMatchObject({
      status: 403,
    });
    expect(counts()).toEqual([0, 0, 0]);
  });

  it('needs no listener, gives errors as a client gets them, and names what is wrong with a request', async () => {
    const graphql = { services: [(await likes()).url] };
    const routes = ['a', 'b'].map((name) => ({ name, path: `/${name}`, graphql }));
    const gateway = await createGateway({ logging: { level: 'error' }, routes });
    const query = '{ totalLikes }';
    expect(await gateway.graphql({ route: 'b', query })).toEqual({ data: { totalLikes: 60 } });
    expect((await gateway.graphql({ route: 'a', query: '{ nope }' })).errors?.[0].message).toContain(
      '"nope"',
    );
    await expect(gateway.graphql({ query })).rejects.toThrow('route must be one of a, b');
    await expect(gateway.graphql({ route: 'a', query, user: {} as never })).rejects.toThrow('user.username');
    await gateway.close();
    await expect(gateway.graphql({ route: 'a', query })).rejects.toThrow('closed');
  });

  it('is cut off when the gateway has waited long enough to close', async () => {
    const hanging = await likes({ before: () => new Promise(() => {}) });
    const { gateway } = await startGraph([hanging]);
    const outcome = gateway.graphql({ query: '{ totalLikes }' }).catch((error) => error.message);
    await vi.waitFor(() => expect(hanging.calls).toHaveLength(1), 10_000);
    await gateway.close();
    expect(await outcome).toBe('The gateway is closed.');
  });
});
