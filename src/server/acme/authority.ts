import { createPrivateKey, X509Certificate } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import acme from 'acme-client';
import type { AcmeSettings } from '../../config/schema/config.js';
import type { Trust } from '../../config/trust.js';
import { failureOf, openClient } from './client.js';
import { OrderFailure } from './failures.js';
import type { ChallengeType, Issued, OpenChallenge, Vault } from './vault.js';

const ACCOUNT_TTL_MS = 10 * 365 * 86_400_000;
/** How long the authority may take to validate a challenge, and again to sign the certificate. */
const PATIENCE_MS = 120_000;
const FIRST_POLL_MS = 250;
const LAST_POLL_MS = 4000;
const MIN_LIFE_MS = 10_000;

/** A challenge that did not reach this gateway. One of the other type might. */
class ChallengeFailure extends OrderFailure {}

async function newKey(): Promise<string> {
  return String(await acme.crypto.createPrivateEcdsaKey());
}

/** Asks again until the authority has decided. */
async function settled<Item extends { status: string }>(
  ask: () => Promise<Item | undefined>,
  signal: AbortSignal,
): Promise<Item> {
  const deadline = performance.now() + PATIENCE_MS;
  for (let wait = FIRST_POLL_MS; performance.now() < deadline; wait = Math.min(2 * wait, LAST_POLL_MS)) {
    await sleep(wait, undefined, { signal });
    const item = await ask();
    if (item && !['pending', 'processing'].includes(item.status)) return item;
  }
  throw new OrderFailure('outage', 'the authority did not decide within two minutes');
}

/** The conversation with a certificate authority (RFC 8555). */
export class Authority {
  readonly #settings: AcmeSettings;
  readonly #trust: Trust;
  readonly #vault: Vault;

  constructor(settings: AcmeSettings, trust: Trust, vault: Vault) {
    this.#settings = settings;
    this.#trust = trust;
    this.#vault = vault;
  }

  /** Tries the types of challenge in turn. A failed challenge ends its order, so each takes a new one. */
  async issue(name: string, types: readonly ChallengeType[], signal: AbortSignal): Promise<Issued> {
    const { client, close } = await this.#signIn(signal);
    const failures: OrderFailure[] = [];
    try {
      for (const type of types) {
        try {
          return await this.#order(client, name, type, signal);
        } catch (error) {
          if (!(error instanceof ChallengeFailure)) throw error;
          failures.push(error);
          if (error.type === 'dns' || error.type === 'caa') break;
        }
      }
    } finally {
      await close();
    }
    const telling = failures.findLast(({ type }) => type !== 'unoffered');
    throw new OrderFailure(telling?.type ?? '', failures.map(({ message }) => message).join('; '));
  }

  /** Seals the account's key with the first session key, if an older one sealed it. */
  async resealAccount(): Promise<void> {
    const found = await this.#vault.find('account', '');
    if (found?.value && !found.isSealedWithFirstKey)
      await this.#vault.write('account', '', found.value, ACCOUNT_TTL_MS);
  }

  /** The lock makes all processes share one account. Registering a known key again finds its account. */
  async #signIn(signal: AbortSignal): Promise<ReturnType<typeof openClient>> {
    const { directory: directoryUrl, email } = this.#settings;
    let opened: ReturnType<typeof openClient> | undefined;
    const register = async (): Promise<void> => {
      const known = await this.#vault.read('account', '');
      const key = known?.key ?? (await newKey());
      if (!known) await this.#vault.write('account', '', { key }, ACCOUNT_TTL_MS);
      opened = openClient({ directoryUrl, accountKey: key }, this.#trust, signal);
      await opened.client.createAccount({
        termsOfServiceAgreed: true,
        contact: email ? [`mailto:${email}`] : [],
      });
    };
    try {
      for (;;) {
        await this.#vault.withLock('account', register);
        if (opened) return opened;
        await sleep(FIRST_POLL_MS, undefined, { signal });
      }
    } catch (error) {
      await opened?.close();
      throw error;
    }
  }

  async #order(client: acme.Client, name: string, type: ChallengeType, signal: AbortSignal): Promise<Issued> {
    const order = await client.createOrder({ identifiers: [{ type: 'dns', value: name }] });
    if (order.status === 'pending') await this.#prove(client, order, name, type, signal);
    await settled(() => client.getOrder(order), signal);
    const key = await newKey();
    const [, request] = await acme.crypto.createCsr({ altNames: [name] }, key);
    await client.finalizeOrder(order, request);
    const signed = await settled(() => client.getOrder(order), signal);
    if (signed.status !== 'valid') throw failureOf(signed.error, `the order ended as ${signed.status}`);
    const cert = await client.getCertificate(signed);
    const leaf = new X509Certificate(cert);
    const [obtainedAt, endsAt] = [Date.now(), Date.parse(leaf.validTo)];
    if (!leaf.checkHost(name) || !leaf.checkPrivateKey(createPrivateKey(key)))
      throw new OrderFailure('', 'the authority sent a certificate for another name or key');
    // A certificate this short-lived would be due for renewal at once, so orders would repeat without end.
    if (endsAt - obtainedAt < MIN_LIFE_MS)
      throw new OrderFailure(
        '',
        `the new certificate ends at ${leaf.validTo}, so this machine's clock may be wrong`,
      );
    return { cert, key, directory: this.#settings.directory, obtainedAt, endsAt, challenge: type };
  }

  /** The answer goes into the store, since the authority may reach any worker or replica. */
  async #prove(
    client: acme.Client,
    order: acme.Order,
    name: string,
    type: ChallengeType,
    signal: AbortSignal,
  ): Promise<void> {
    const ask = async (): Promise<acme.Authorization | undefined> =>
      (await client.getAuthorizations(order))[0];
    const authorization = await ask();
    if (authorization?.status !== 'pending') return;
    const ofType = (it: { type: string }): boolean => it.type === type;
    const challenge = authorization.challenges.find(ofType);
    if (!challenge) throw new ChallengeFailure('unoffered', `${type}: the authority does not offer it`);
    const answer = await client.getChallengeKeyAuthorization(challenge);
    let open: OpenChallenge = { type: 'http-01', token: challenge.token, answer };
    if (type === 'tls-alpn-01') {
      const key = await newKey();
      const [, cert] = await acme.crypto.createAlpnCertificate(authorization, answer, key);
      open = { type, key, cert: String(cert) };
    }
    await this.#vault.write('challenge', name, open, PATIENCE_MS);
    try {
      // An authority may give out the unfinished order of a process that was killed, whose challenge is under way.
      if (challenge.status === 'pending') await client.completeChallenge(challenge);
      const { status, challenges } = await settled(ask, signal);
      if (status === 'valid') return;
      const failure = failureOf(challenges.find(({ error }) => error)?.error, `it ended as ${status}`);
      throw new ChallengeFailure(failure.type, `${type}: ${failure.message}`);
    } finally {
      // If the lock was lost, the challenge record now belongs to the process that took over, so it stays.
      if (!signal.aborted) await this.#vault.remove('challenge', name).catch(() => {});
    }
  }
}
