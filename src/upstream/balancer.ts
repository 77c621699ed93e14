import { parseServiceUrl } from './address.js';
import { createPool, Instance, type Instances } from './instance.js';
import type { Trust } from './trust.js';

/** Takes a service's URLs in turn. */
export class Balancer implements Instances {
  readonly #instances: Instance[];
  #turn = 0;

  constructor(urls: readonly string[], trust: Trust) {
    this.#instances = urls
      .map(parseServiceUrl)
      .map((address) => new Instance(address, createPool(address.origin, trust)));
  }

  pick(avoided?: Instance): Instance {
    const instance = this.#instances[this.#turn++ % this.#instances.length] as Instance;
    return instance === avoided && this.#instances.length > 1 ? this.pick(avoided) : instance;
  }

  async close(): Promise<void> {
    await Promise.all(this.#instances.map(({ dispatcher }) => dispatcher.destroy()));
  }
}
