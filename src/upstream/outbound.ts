import type { RouteSettings } from '../config/route-schema.js';
import { Balancer } from './balancer.js';
import { Service } from './service.js';
import { createTrust, type Trust } from './trust.js';
import { createWebClient, type WebClient } from './web-client.js';

/** All of one route's ways out. They share its trust in certificates, and close with it. */
export class Outbound {
  readonly trust: Trust;
  readonly web: WebClient;
  readonly services: Service[] = [];
  readonly #route: RouteSettings;

  constructor(route: RouteSettings) {
    this.#route = route;
    this.trust = createTrust(route);
    this.web = createWebClient(this.trust);
  }

  /** `name` shows in logs and metrics. Each URL is one instance of the service. */
  open(name: string, urls: readonly string[], fixedHeaders?: Readonly<Record<string, string>>): Service {
    const service = new Service(name, new Balancer(urls, this.trust), fixedHeaders);
    this.services.push(service);
    return service;
  }

  openUpstream(fixedHeaders?: Readonly<Record<string, string>>): Service {
    const { identifier, upstream = [] } = this.#route;
    if (typeof upstream === 'function' || String(upstream).startsWith('service:')) {
      throw new Error('handlers are not available yet');
    }
    return this.open(identifier, [upstream].flat(), fixedHeaders);
  }

  async close(): Promise<void> {
    await Promise.all([this.web.close(), ...this.services.map((service) => service.close())]);
  }
}
