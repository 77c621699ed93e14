import { claimAt } from '../../config/placeholders.js';
import type { AllowBlock } from '../../config/schema/auth.js';
import type { Identity } from '../../http/exchange.js';
import type { Claims } from '../jwt/claims.js';
import type { IdentityTest } from './conditions.js';
import { foldAscii, matchEmails, textsOf } from './matching.js';

// Both fail closed: a claim that can't be read never matches `allow`, but always matches `deny`.

/** Whether a caller fits one key of a block, or the claim that leaves this in doubt. */
type Fit = boolean | { claim: string };
type KeyTest = (identity: Identity) => Fit;

/** Refuses a caller who fits, or may fit, every key of one of the blocks. */
export function denyTest(blocks: readonly AllowBlock[]): IdentityTest {
  const tests = blocks.map(keyTestsOf);
  return (identity) => {
    const fitting = tests
      .map((keys) => keys.map((test) => test(identity)))
      .filter((fits) => !fits.includes(false));
    if (fitting.length === 0) return undefined;
    const doubt = fitting.flat().find((fit) => typeof fit === 'object');
    if (!doubt || fitting.some((fits) => fits.every((fit) => fit === true)))
      return { reason: 'the caller is in auth.deny' };
    return {
      reason: `auth.deny needs the claim ${doubt.claim}, which could not be read`,
      claim: doubt.claim,
    };
  };
}

function keyTestsOf({ provider, usernames, emails, claims = {} }: AllowBlock): KeyTest[] {
  const tests = Object.entries(claims).map(([name, values]) => claimTest(name, matchAnyCase(values)));
  if (emails && !emails.includes('*')) tests.push(claimTest('email', matchEmails(emails)));
  if (provider) tests.push((identity) => provider.some((name) => name === identity.provider));
  if (usernames) {
    const isDenied = matchAnyCase(usernames);
    tests.push(({ user }) => isDenied(user.username));
  }
  return tests;
}

function matchAnyCase(values: readonly string[]): (text: string) => boolean {
  const folded = new Set(values.map(foldAscii));
  return (text) => folded.has(foldAscii(text));
}

function claimTest(claim: string, isDenied: (text: string) => boolean | undefined): KeyTest {
  return ({ user, unverifiedClaims: claims = user.claims, unknownClaims, unreadClaims }) => {
    const fits = textsOf(claimAt(claims, claim) ?? [])?.map(isDenied);
    if (fits?.includes(true)) return true;
    if (!fits || fits.includes(undefined) || unreadClaims?.includes(claim)) return { claim };
    // `email` is listed as unknown even if only `email_verified` is. `deny` ignores verification, so it can
    // use the address.
    const isUnknown = unknownClaims?.includes(claim) && (claim !== 'email' || fits.length === 0);
    return isUnknown || (fits.length === 0 && isKeptElsewhere(claims, claim)) ? { claim } : false;
  };
}

/** A token may only point to a claim (OpenID Connect Core, 5.6.2), as Entra's does for a user with many groups. */
function isKeptElsewhere(claims: Claims, claim: string): boolean {
  return (
    claimAt(claims, `_claim_names.${claim}`) !== undefined ||
    (claim === 'groups' && Boolean(claims.hasgroups))
  );
}
