// A JSON-RPC hook and a local method.
import { createGateway, JsonRpcError } from 'meldgate';

const gateway = await createGateway(
  { server: { listen: '127.0.0.1:0' }, logging: { level: 'warn' }, routes: [{ name: 'rpc', jsonrpc: {} }] },
  {
    jsonrpc: {
      hook({ method }, { user }) {
        if (method.startsWith('Admin.') && !user) throw new JsonRpcError(-32001, 'Sign in first');
      },
      methods: { 'Gateway.Route': (_params, { route }) => route },
    },
  },
);
const body = JSON.stringify(
  ['Gateway.Route', 'Admin.Reset'].map((method, id) => ({ jsonrpc: '2.0', method, id })),
);
const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body };
const [first, second] = JSON.parse(await (await fetch(await gateway.listen(), request)).text());
console.log(first.result, second.error.code); // → rpc -32001
await gateway.close();
