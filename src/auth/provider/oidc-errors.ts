import * as client from 'openid-client';
import { ProviderFailure } from '../refusal.js';
import { Denial, errorForAnswer, errorForCallback, type Secrets } from './denial.js';

// A `WWW-Authenticate` challenge means that the client was refused, unless it says `invalid_token`, as
// UAA's does at a refresh.
function denialIn(challenges: readonly client.WWWAuthenticateChallenge[], secrets: Secrets): Denial {
  const blamesToken = challenges.some(({ parameters }) => parameters.error === 'invalid_token');
  const description = challenges[0]?.parameters.error_description;
  return new Denial(blamesToken ? 'invalid_token' : 'invalid_client', description, secrets);
}

/** Turns an error of openid-client into a Refusal or a ProviderFailure that is safe to log. */
export function translate(error: unknown, secrets: Secrets): Error {
  if (error instanceof client.ResponseBodyError) return errorForAnswer(error.status, error.cause, secrets);
  if (error instanceof client.WWWAuthenticateChallengeError) return denialIn(error.cause, secrets);
  if (error instanceof client.AuthorizationResponseError)
    return errorForCallback(error.error, error.error_description);
  // A parser's message, further down the chain, would quote the response.
  const isUnparsed = error instanceof client.ClientError && error.code === 'OAUTH_PARSE_ERROR';
  return new ProviderFailure(isUnparsed ? 'its answer could not be parsed' : error);
}
