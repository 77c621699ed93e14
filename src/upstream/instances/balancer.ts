import { parseServiceUrl } from '../address.js';
import { Discovery, isSrvUrl, unweighted, type WeightedUrl } from './discovery.js';
import type { Instance, Instances } from './instance.js';
import { Remote, type RemoteOptions } from './remote.js';

interface Member extends WeightedUrl {
  remote: Remote;
  /** How far it is owed calls. */
  credit: number;
}

export interface BalancerOptions extends RemoteOptions {
  onDiscoveryFailure: (message: string) => void;
}

/** Spreads calls over a service's instances, leaving out those that have just failed. */
export class Balancer implements Instances {
  pending: Promise<void> | undefined;
  readonly #options: BalancerOptions;
  readonly #fixed: WeightedUrl[];
  readonly #discoveries: Discovery[];
  readonly #retiring = new Set<Remote>();
  #members: Member[] = [];

  constructor(urls: readonly string[], options: BalancerOptions) {
    this.#options = options;
    this.#fixed = urls.filter((url) => !isSrvUrl(url)).map(unweighted);
    this.#discoveries = urls
      .filter(isSrvUrl)
      .map((url) => new Discovery(url, () => this.#update(), options.onDiscoveryFailure));
    this.#update();
    if (this.#discoveries.length === 0) return;
    this.pending = Promise.all(this.#discoveries.map(({ first }) => first)).then(
      () => (this.pending = undefined),
    );
  }

  get all(): Instance[] {
    return this.#members.map(({ remote }) => remote);
  }

  get upCount(): number {
    return this.#members.filter(({ remote }) => !remote.breaker.isOpen).length;
  }

  pick(avoided?: Instance): Instance | undefined {
    const only = this.#members.length === 1 ? this.#members[0]?.remote : undefined;
    if (only && !only.breaker.isOpen) return only;
    const closed = this.#members.filter(({ remote }) => !remote.breaker.isOpen);
    const others = closed.filter(({ remote }) => remote !== avoided);
    const fresh = others.filter(({ remote }) => !remote.breaker.isAside);
    const candidates = [fresh, others, closed].find((members) => members.length > 0);
    return (
      candidates ? nextByWeight(candidates) : this.#members.find(({ remote }) => remote.breaker.takeTrial())
    )?.remote;
  }

  async close(): Promise<void> {
    for (const discovery of this.#discoveries) discovery.stop();
    await Promise.all(
      [...this.#members.map(({ remote }) => remote), ...this.#retiring].map((remote) => remote.close()),
    );
  }

  #update(): void {
    const targets = [...this.#fixed, ...this.#discoveries.flatMap((discovery) => discovery.targets)];
    const known = new Map(this.#members.map((member) => [member.url, member]));
    this.#members = [...new Map(targets.map((target) => [target.url, target])).values()].map((target) => {
      const member = known.get(target.url) ?? {
        remote: new Remote(parseServiceUrl(target.url), this.#options),
        credit: 0,
      };
      known.delete(target.url);
      return { ...member, ...target };
    });
    for (const { remote } of known.values()) {
      this.#retiring.add(remote);
      const forget = (): boolean => this.#retiring.delete(remote);
      remote.retire().then(forget, forget);
    }
  }
}

/** Smooth weighted round robin within the best priority: weights 2 and 1 give a, b, a. */
function nextByWeight(members: Member[]): Member {
  const priority = Math.min(...members.map((member) => member.priority));
  const peers = members.filter((member) => member.priority === priority);
  let total = 0;
  for (const member of peers) {
    // RFC 2782 gives a weight of 0 a very small share.
    const weight = member.weight || 0.01;
    member.credit += weight;
    total += weight;
  }
  const next = peers.reduce((best, member) => (member.credit > best.credit ? member : best));
  next.credit -= total;
  return next;
}
