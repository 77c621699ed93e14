import type { Strategy } from './aggregate/strategies.js';
import type { EngineOverrides } from './federation/engine.js';
import type { JsonRpcExtensions } from './jsonrpc/extensions.js';
import type { ErrorPages } from './library/error-pages.js';
import type { MiddlewareStack } from './library/middleware.js';
import type { Explainer } from './status/explain.js';
import type { Store } from './store/store.js';
import type { OutboundParts } from './upstream/outbound.js';

/** What lives as long as the gateway, through every reload. */
export interface Runtime extends OutboundParts {
  store: Store;
  strategies: ReadonlyMap<string, Strategy>;
  middleware: MiddlewareStack;
  errorPages: ErrorPages;
  explainer: Explainer;
  federation: EngineOverrides | undefined;
  jsonrpc: JsonRpcExtensions | undefined;
}
