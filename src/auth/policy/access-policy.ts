import type { AllowBlock, AuthSettings } from '../../config/schema/auth.js';
import type { Caller, Exchange } from '../../http/exchange.js';
import { OWN_PATH } from '../../http/own-routes.js';
import { matchAnyReading, matchStrictly, type PathTest } from '../../routing/globs.js';
import { allowTest } from './allow.js';
import { allOf, scopeTest, type Condition, type IdentityTest, type Requirement } from './conditions.js';
import { exclusionTest } from './exclusions.js';
import { networkTest } from './networks.js';

interface Rule {
  takesPath: PathTest;
  methods: readonly string[];
  namesOwnPage: boolean;
  condition: Condition;
}

const OVERRIDE_HEADER = /^x[\W_](?:http[\W_]method(?:[\W_]override)?|method[\W_]override)$/;

export function isOverrideHeader(name: string): boolean {
  return OVERRIDE_HEADER.test(name);
}

/** The methods named in method override headers or in `_method`, which many frameworks obey. */
export function methodOverrides({ headers }: Caller, search: string): string[] {
  const named = Object.keys(headers).flatMap((name) => (OVERRIDE_HEADER.test(name) ? [headers[name]] : []));
  if (search !== '') named.push(...new URLSearchParams(search).getAll('_method'));
  return named
    .flatMap((value) =>
      String(value)
        .toUpperCase()
        .split(/\s*,\s*/),
    )
    .map((name) => name.trim());
}

export function conditionOf(
  { scopes, allow, networks }: Pick<AuthSettings, 'scopes' | 'allow' | 'networks'>,
  place: 'route' | 'rule',
  first?: IdentityTest,
): Condition {
  return {
    ofAddress: networks && networkTest(networks, place),
    ofIdentity: allOf([first, allow && allowTest(allow, place), scopeTest(scopes, place)]),
  };
}

/** What a route's `auth` demands of each request. */
export class AccessPolicy {
  /** What every protected path demands. */
  readonly base: Requirement;
  /** The part of `base` without which credentials count for nothing, even on an open path. */
  readonly recognition: Requirement;
  readonly #isIncluded: PathTest;
  readonly #isExcluded: PathTest;
  readonly #isOpenOwnPage: PathTest;
  readonly #rules: readonly Rule[];

  /** `readers` are the `allow` blocks of the route's private fields. */
  constructor(auth: AuthSettings, readers: readonly AllowBlock[] = []) {
    const { includes, excludes, rules, networks } = auth;
    const exclusions = exclusionTest(auth, readers);
    this.base = [conditionOf(auth, 'route', exclusions)];
    this.recognition =
      (exclusions ?? networks) ? [conditionOf({ scopes: [], networks }, 'route', exclusions)] : [];
    this.#isIncluded = matchAnyReading(includes);
    this.#isExcluded = matchStrictly(excludes);
    // A broad exclude that is meant for the site's files must not publish the API documents.
    this.#isOpenOwnPage = matchStrictly(excludes.filter((glob) => glob.startsWith(OWN_PATH)));
    this.#rules = rules.map((rule) => ({
      takesPath: matchAnyReading(rule.includes),
      methods: rule.methods.includes('GET') ? [...rule.methods, 'HEAD'] : rule.methods,
      namesOwnPage: rule.includes.some((glob) => glob.includes(OWN_PATH)),
      condition: conditionOf(rule, 'rule'),
    }));
  }

  get hasRules(): boolean {
    return this.#rules.length > 0;
  }

  /** Undefined: the path is open. A rule holds whatever `includes` and `excludes` say. */
  requirementOf(caller: Caller, method: string, path: string, search: string): Requirement | undefined {
    const ruled = this.#ruledRequirement(caller, method, path, search);
    return ruled ?? (this.#isIncluded(path) && !this.#isExcluded(path) ? this.base : undefined);
  }

  requirementOfOwnPage(exchange: Exchange): Requirement | undefined {
    const { method, path, search } = exchange;
    return (
      this.#ruledRequirement(exchange, method, path, search) ??
      (this.#isOpenOwnPage(path) ? undefined : this.base)
    );
  }

  /**
   * GraphQL and MCP are posted whatever they do, and each call inside is judged by its own method. So a rule for
   * certain methods holds here only if it names a path below `_gateway/`.
   */
  requirementOfFace({ method, path }: Exchange): Requirement | undefined {
    const rules = this.#rules.filter(
      ({ methods, namesOwnPage, takesPath }) =>
        (methods.length === 0 || (namesOwnPage && methods.includes(method))) && takesPath(path),
    );
    if (rules.length === 0 && this.#isOpenOwnPage(path)) return undefined;
    return [...this.base, ...rules.map(({ condition }) => condition)];
  }

  /** The demand on a request that may be any of these methods and paths. Undefined stands for all. */
  requirementOfAny(
    methods: readonly string[] | undefined,
    paths: readonly string[] | undefined,
  ): Requirement {
    const rules = this.#rules.filter(
      (rule) =>
        (rule.methods.length === 0 || (methods?.some((method) => rule.methods.includes(method)) ?? true)) &&
        (paths?.some(rule.takesPath) ?? true),
    );
    return [...this.base, ...rules.map(({ condition }) => condition)];
  }

  #ruledRequirement(caller: Caller, method: string, path: string, search: string): Requirement | undefined {
    if (this.#rules.length === 0) return undefined;
    const requirement = this.requirementOfAny([method, ...methodOverrides(caller, search)], [path]);
    return requirement.length > this.base.length ? requirement : undefined;
  }
}
