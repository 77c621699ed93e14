import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { Client as OldClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as OldTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { onTestFinished } from 'vitest';
import { documentOf, get, json, listOf, object, query, ref, text, type Mock } from '../federation/support.js';
import { send } from '../support/client.js';

const NAME = { name: 'test', version: '1' };

/** The official clients, by the protocol that each speaks. */
export const CLIENTS = {
  '2025-11-25': { open: () => new OldClient(NAME), Transport: OldTransport },
  '2026-07-28': {
    open: () => new Client(NAME, { versionNegotiation: { mode: { pin: '2026-07-28' } } }),
    Transport: StreamableHTTPClientTransport,
  },
};

/** `use` calls a tool, and gives its blocks as `texts` and joined as `said`. `data` is the first that is JSON. */
export async function connect(url: string, options = {}, protocol = '2026-07-28') {
  const { open, Transport } = CLIENTS[protocol];
  const client = open();
  onTestFinished(() => client.close());
  await client.connect(new Transport(new URL(`${url}/_gateway/mcp`), options));
  async function use(name: string, given: object) {
    const { content, isError = false } = await client.callTool({ name, arguments: given });
    const texts: string[] = content.map((block) => block.text);
    const data = texts.find((it) => /^[[{"]/.test(it));
    return { isError, texts, said: texts.join('\n'), data: data && JSON.parse(data) };
  }
  return { client, use };
}

export const toolCall = (name: string, given: object, id = 1) => ({
  jsonrpc: '2.0',
  id,
  method: 'tools/call',
  params: { name, arguments: given },
});

/** Posts a message as it is, as no official client would. */
export function post(url: string, message: unknown, headers = {}) {
  return send(`${url}/_gateway/mcp`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
    body: typeof message === 'string' ? message : JSON.stringify(message),
  });
}

/** Users, and orders that name them. */
export function store() {
  const order = { id: '7', user_id: '1', status: 'paid' };
  const status = { type: 'string', enum: ['open', 'paid'] };
  const parameters = [query('user_id', text), query('status', status), query('limit', { type: 'integer' })];
  const input = object({ user_id: text, id: { ...text, readOnly: true } }, { required: ['user_id'] });
  return {
    users: {
      document: documentOf(
        { '/users/{id}': get(ref('User'), { summary: 'Get a customer' }) },
        { User: object({ id: text, name: text, email: text }) },
      ),
      answers: { '/users/1': { id: '1', name: 'Ada', email: 'ada@example.com' } },
    } as Mock,
    orders: {
      document: documentOf(
        {
          '/orders': {
            ...get(listOf(ref('Order')), { parameters }),
            post: { requestBody: json(input), responses: { 201: json(ref('Order')) } },
          },
          '/orders/{id}': { ...get(ref('Order')), delete: { responses: { 204: {} } } },
        },
        { Order: object({ id: text, user_id: text, status }) },
      ),
      answers: { '/orders/7': order, '/orders': [order], 'POST /orders': order },
    } as Mock,
  };
}
