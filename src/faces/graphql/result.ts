import { GraphQLError, type ExecutionResult } from 'graphql';
import { z } from 'zod';
import { HttpProblem } from '../../http/problem.js';
import { isJsonObject, type JsonObject } from '../../json/value.js';
import type { JsonAnswer } from '../../call/json-caller.js';

const object = z.custom<JsonObject>(isJsonObject);

const response = z.object({
  data: object.nullish(),
  errors: z
    .array(
      z.object({
        message: z.string(),
        path: z.array(z.union([z.string(), z.number()])).nullish(),
        extensions: object.nullish(),
      }),
    )
    .nullish(),
});

/** What a service answered. Errors come with any status, so the body decides. */
export function readResult({ status, value: body }: JsonAnswer): ExecutionResult {
  const { data, errors } = response.safeParse(body).data ?? {};
  if (!data && !errors?.length) {
    throw new HttpProblem(502, `The service answered ${status} without a GraphQL response.`);
  }
  // A service that refuses a call says the same of each look-up in it, and every look-up gets all of that.
  const distinct = new Map(errors?.map((error) => [JSON.stringify(error), error]));
  return {
    data,
    // Locations are left out: they point into a query that the client never saw.
    errors: errors
      ? [...distinct.values()].map(
          ({ message, path, extensions }) => new GraphQLError(message, { path, extensions }),
        )
      : undefined,
  };
}
