import { createSecureContext, type SecureContext } from 'node:tls';
import type { AcmeSettings } from '../../config/schema/config.js';
import type { Trust } from '../../config/trust.js';
import type { Log } from '../../observe/log.js';
import type { CertificateState } from '../../observe/metrics.js';
import type { Store } from '../../store/store.js';
import { Authority } from './authority.js';
import { ManagedName, type Upkeep } from './managed-name.js';
import { Vault, type OpenChallenge } from './vault.js';

/** This limit is for each process. */
const MAX_ORDERS_AT_ONCE = 4;
/** For all processes that share the store. */
const ORDER_RATE = { max: 10, windowMs: 10_000 };

export interface AcmeParts {
  log: Log;
  store: Store;
  /** Whether there is a `redirect_listen`, on which to answer http-01. */
  answersHttp: boolean;
}

export interface AcmeConfig {
  settings: AcmeSettings;
  trust: Trust;
  sessionKeys: readonly string[];
  names: readonly string[];
}

/** `server.acme`: keeps a certificate for each name in the config, and answers the authority's challenges. */
export class AcmeManager {
  readonly #parts: AcmeParts;
  readonly #names = new Map<string, ManagedName>();
  #upkeep: Upkeep | undefined;
  #background: Promise<unknown> = Promise.resolve();
  #ordersUnderWay = 0;
  #pausedUntil = 0;
  #isStarted = false;

  constructor(parts: AcmeParts) {
    this.#parts = parts;
  }

  get states(): CertificateState[] {
    return [...this.#names.values()].map(({ state }) => state);
  }

  /** A name that stays keeps its certificate, and any order under way. */
  configure(config: AcmeConfig | undefined): void {
    const upkeep = (this.#upkeep = config && this.#upkeepFor(config));
    const wanted = new Set(config?.names);
    for (const [name, managed] of this.#names) {
      if (upkeep && wanted.delete(name)) {
        managed.configure(upkeep);
      } else {
        this.#names.delete(name);
        this.#inBackground(managed.stop());
      }
    }
    if (!upkeep) return;
    for (const name of wanted) this.#names.set(name, new ManagedName(name, upkeep, this.#parts.log));
    this.#inBackground(upkeep.authority.resealAccount());
    if (this.#isStarted) this.start();
  }

  start(): void {
    this.#isStarted = true;
    for (const managed of this.#names.values()) managed.start();
  }

  async contextFor(name: string): Promise<SecureContext | undefined> {
    return this.#names.get(name)?.context();
  }

  async challengeContextFor(name: string): Promise<SecureContext | undefined> {
    const open = await this.#challengeFor(name);
    return open?.type === 'tls-alpn-01' ? createSecureContext({ cert: open.cert, key: open.key }) : undefined;
  }

  async answerFor(name: string, token: string): Promise<string | undefined> {
    const open = await this.#challengeFor(name);
    return open?.type === 'http-01' && open.token === token ? open.answer : undefined;
  }

  /** Gives up the orders under way, and frees their locks. */
  async close(): Promise<void> {
    this.configure(undefined);
    await this.#background;
  }

  /** The name need not be in this process's config: a replica that was reloaded first may be ordering it. */
  async #challengeFor(name: string): Promise<OpenChallenge | undefined> {
    return this.#upkeep?.vault.read('challenge', name).catch(() => undefined);
  }

  #inBackground(work: Promise<void>): void {
    this.#background = Promise.allSettled([this.#background, work]).then(() => {});
  }

  #upkeepFor({ settings, trust, sessionKeys }: AcmeConfig): Upkeep {
    const vault = new Vault(this.#parts.store, sessionKeys, settings.directory);
    return {
      directory: settings.directory,
      vault,
      authority: new Authority(settings, trust, vault),
      challenges: this.#parts.answersHttp ? ['tls-alpn-01', 'http-01'] : ['tls-alpn-01'],
      configuredAt: Date.now(),
      isAtLimit: () => this.#isAtLimit,
      withinLimits: (order) => this.#withinLimits(order),
    };
  }

  get #isAtLimit(): boolean {
    return this.#ordersUnderWay >= MAX_ORDERS_AT_ONCE || performance.now() < this.#pausedUntil;
  }

  async #withinLimits(order: () => Promise<void>): Promise<void> {
    if (this.#isAtLimit) return;
    this.#ordersUnderWay++;
    try {
      const { count, resetInMs } = await this.#parts.store.count('acme:orders', ORDER_RATE.windowMs);
      if (count <= ORDER_RATE.max) await order();
      else this.#pausedUntil = performance.now() + resetInMs;
    } finally {
      this.#ordersUnderWay--;
    }
  }
}
