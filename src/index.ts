export type { Config } from './config/schema.js';
export { createGateway, type Gateway, type GatewayOptions } from './gateway.js';
