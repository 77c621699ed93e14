export type { Config } from './config/schema.js';
export type { Gateway, GatewayOptions } from './library/api.js';
export { createGateway } from './library/create-gateway.js';
export {
  JsonRpcError,
  type JsonRpcCall,
  type JsonRpcContext,
  type JsonRpcDecision,
  type JsonRpcExtensions,
  type JsonRpcHook,
  type JsonRpcMethod,
} from './jsonrpc/extensions.js';
