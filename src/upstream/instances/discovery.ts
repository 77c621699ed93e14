import dns from 'node:dns';

const REFRESH_MS = 5000;
const MAX_RECORDS = 256;

/** One instance's URL. The lowest priority that is up is used, and within it calls go by weight. */
export interface WeightedUrl {
  url: string;
  priority: number;
  weight: number;
}

export function unweighted(url: string): WeightedUrl {
  return { url, priority: 0, weight: 1 };
}

export function isSrvUrl(url: string): boolean {
  return /^srv\+/i.test(url);
}

/** Keeps the instances behind a `srv+http://_name._tcp.domain` URL up to date. */
export class Discovery {
  /** Until DNS gives records, and whenever it says there are none: the domain itself. */
  targets: WeightedUrl[];
  /** Settles after the first look-up, whatever its outcome. */
  readonly first: Promise<void>;
  readonly #url: URL;
  readonly #fallback: WeightedUrl[];
  readonly #resolver = new dns.promises.Resolver({ timeout: 1000, tries: 2 });
  readonly #onChange: () => void;
  readonly #onFailure: (message: string) => void;
  #timer: NodeJS.Timeout | undefined;
  #lastCode: string | undefined;
  #isStopped = false;

  constructor(srvUrl: string, onChange: () => void, onFailure: (message: string) => void) {
    this.#url = new URL(srvUrl.slice('srv+'.length));
    this.#fallback = [
      unweighted(this.#urlAt(this.#url.hostname.replace(/^(_[^.]+\.)+/, ''), this.#url.port)),
    ];
    this.targets = this.#fallback;
    this.#onChange = onChange;
    this.#onFailure = onFailure;
    this.#resolver.setServers(dns.getServers());
    this.first = this.#refresh();
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    this.#resolver.cancel();
  }

  async #refresh(): Promise<void> {
    let code: string | undefined;
    try {
      // RFC 2782: a target of "." means that the service is not offered.
      const records = (await this.#resolver.resolveSrv(this.#url.hostname)).filter(({ name }) =>
        /\w/.test(name),
      );
      const found = records.map(({ name, port, priority, weight }) => ({
        url: this.#urlAt(name, String(port)),
        priority,
        weight,
      }));
      this.targets = found.length > 0 ? found.slice(0, MAX_RECORDS) : this.#fallback;
    } catch (error) {
      ({ code } = error as NodeJS.ErrnoException);
      // Any other error says nothing about the service, so its last records stand.
      if (code === dns.NOTFOUND || code === dns.NODATA) this.targets = this.#fallback;
    }
    if (this.#isStopped) return;
    if (code !== undefined && code !== this.#lastCode) {
      const outcome = this.targets === this.#fallback ? 'using a plain look-up' : 'keeping the last records';
      this.#onFailure(`the SRV look-up of ${this.#url.hostname} failed (${code}); ${outcome}`);
    }
    this.#lastCode = code;
    this.#onChange();
    this.#timer = setTimeout(() => void this.#refresh(), REFRESH_MS).unref();
  }

  #urlAt(hostname: string, port: string): string {
    return Object.assign(new URL(this.#url), { hostname, port }).href;
  }
}
