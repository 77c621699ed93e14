import { printSchema, type GraphQLSchema } from 'graphql';
import type { RouteSettings } from '../config/schema/route.js';
import type { Cancellation } from '../http/cancellation.js';
import { describeError } from '../http/problem.js';
import type { Log } from '../observe/log.js';
import { JsonCaller } from '../upstream/json-caller.js';
import type { Outbound } from '../upstream/outbound.js';
import { Poller } from '../upstream/poller.js';
import type { Service } from '../upstream/service.js';
import { findClashes, findUnreachableFields } from './clashes.js';
import { introspect } from './introspect.js';
import type { Member } from './member.js';
import { stitch } from './stitch.js';

const MAX_NAMED = 10;

interface Slot {
  readonly service: Service;
  /** What the service said last, and its text, to tell whether it has changed. */
  latest?: Member;
  printed?: string;
  /** What is served. It lags behind `latest` while that clashes. */
  served?: Member;
  clash?: string;
}

/** The merged schema of a route's services, kept up to date in the background. */
export class Supergraph {
  /** Resolves once every service has had its first chance to answer. */
  readonly started: Promise<void>;
  schema: GraphQLSchema | undefined;
  readonly #route: RouteSettings;
  readonly #log: Log;
  readonly #slots: Slot[];
  readonly #pollers: Poller[];
  #hasStarted = false;

  constructor(route: RouteSettings, urls: readonly string[], outbound: Outbound, log: Log) {
    this.#route = route;
    this.#log = log;
    // Named by position, since any part of a URL may be a secret.
    this.#slots = urls.map((url, index) => ({ service: outbound.open(`graphql-${index + 1}`, [url]) }));
    this.#pollers = this.#slots.map(
      (slot) =>
        new Poller({
          interval: route.aggregation.openapi_refresh,
          attempt: (cancellation) => this.#refresh(slot, cancellation),
          onFailure: (error, isRepeat) =>
            this.#report(isRepeat ? 'debug' : 'warn', slot, `Introspection failed: ${describeError(error)}`),
        }),
    );
    // The first schemas are merged together, so that config order settles a clash, and not speed.
    this.started = Promise.all(this.#pollers.map(({ started }) => started)).then(() => {
      this.#hasStarted = true;
      this.#compose();
    });
  }

  /** Why parts of the schema are missing or old, in sentences that a client may see. */
  get gaps(): string[] {
    return this.#slots.flatMap(({ service, latest, clash }) =>
      latest ? (clash ?? []) : `The schema of ${service.name} is not known yet.`,
    );
  }

  close(): void {
    for (const poller of this.#pollers) poller.close();
  }

  async #refresh(slot: Slot, cancellation: Cancellation): Promise<void> {
    const schema = await introspect(slot.service, new JsonCaller(this.#route, cancellation));
    const printed = printSchema(schema);
    if (printed === slot.printed) return;
    slot.printed = printed;
    slot.latest = { service: slot.service, schema };
    if (this.#hasStarted) this.#compose();
  }

  /** Takes all the new schemas if they fit together, and else each one that fits what is served. */
  #compose(): void {
    const changed = this.#slots.filter(({ latest, served }) => latest !== served);
    if (changed.length === 0 || this.#adopt(changed).length === 0) return;
    for (const slot of changed) {
      const clashes = this.#adopt([slot]);
      if (clashes.length === 0) continue;
      const named = clashes.slice(0, MAX_NAMED).join(' ');
      const clash = `The ${slot.served ? 'new ' : ''}schema of ${slot.service.name} is left out. ${named}`;
      if (clash !== slot.clash) this.#report('error', slot, clash);
      slot.clash = clash;
    }
  }

  /** Serves the latest schemas of these slots, or returns why not. */
  #adopt(slots: readonly Slot[]): string[] {
    const members = this.#slots.flatMap((slot) => (slots.includes(slot) ? slot.latest : slot.served) ?? []);
    const clashes = members.flatMap((member, index) =>
      members.slice(0, index).flatMap((earlier) => [...findClashes(earlier, member)]),
    );
    if (clashes.length > 0) return clashes;
    try {
      this.schema = stitch(members);
    } catch (error) {
      return describeError(error).split('\n\n');
    }
    for (const slot of slots) {
      slot.served = slot.latest;
      slot.clash = undefined;
      this.#report('info', slot, 'GraphQL schema loaded');
    }
    this.#warnOfUnreachableFields(members);
    return [];
  }

  #warnOfUnreachableFields(members: readonly Member[]): void {
    const fields = new Set(
      members.flatMap((one) => members.flatMap((other) => [...findUnreachableFields(one, other)])),
    );
    if (fields.size === 0) return;
    const named = [...fields].slice(0, MAX_NAMED).join(', ');
    const message = `Null on objects from other services, as their types are not merged through Node: ${named}`;
    this.#log.warn({ route: this.#route.name }, message);
  }

  #report(level: 'debug' | 'info' | 'warn' | 'error', { service }: Slot, message: string): void {
    this.#log[level]({ route: this.#route.name, service: service.name }, message);
  }
}
