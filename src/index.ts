export type { Config } from './config/schema.js';
export { createGateway, type Gateway, type GatewayOptions } from './gateway.js';
export {
  JsonRpcError,
  type JsonRpcCall,
  type JsonRpcContext,
  type JsonRpcDecision,
  type JsonRpcExtensions,
  type JsonRpcHook,
  type JsonRpcMethod,
} from './jsonrpc/extensions.js';
