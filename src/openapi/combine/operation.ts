import { findTypeClash } from '../align/type-clash.js';
import {
  combineRecords,
  distinct,
  firstWins,
  group,
  unlessEmpty,
  withoutUndefined,
  type Several,
} from '../fields.js';
import { parameterKey } from '../operations.js';
import { resolve, type Lookup } from '../resolve.js';
import { distinctShapes } from '../shape.js';
import type { Operation, Parameter, Reference, RequestBody, SecurityRequirement, Warn } from '../types.js';
import { combineContent, combineResponses } from './responses.js';

// The combinations of several services' security choices multiply, so the list is cut. Each listed one still works.
const maxSecurityChoices = 32;

/** One operation out of the declarations of several services. */
export function combineOperation(operations: Operation[], lookup: Lookup, warn: Warn): Operation {
  return withoutUndefined({
    ...firstWins(operations),
    tags: unlessEmpty(distinct(operations.flatMap((operation) => operation.tags ?? []))),
    deprecated: operations.every((operation) => operation.deprecated) || undefined,
    parameters: unlessEmpty(combineParameters(operations, lookup, warn)),
    requestBody: combineBodies(operations, lookup, warn),
    responses: combineResponses(operations, lookup, warn),
    callbacks: unlessEmpty(firstWins(operations.map((operation) => operation.callbacks))),
    security: combineSecurity(operations),
  });
}

function combineParameters(operations: Operation[], lookup: Lookup, warn: Warn): (Parameter | Reference)[] {
  type Declared = { written: Parameter | Reference; parameter: Parameter };
  const declared = operations
    .flatMap((operation) => operation.parameters ?? [])
    .flatMap((written): [string, Declared][] => {
      const parameter = resolve<Parameter>(written, lookup);
      return parameter ? [[parameterKey(parameter), { written, parameter }]] : [];
    });
  return [...group(declared).values()].map(([{ written, parameter }, ...others]: Several<Declared>) => {
    const { name, schema = {}, required } = parameter;
    for (const other of others) {
      const clash = findTypeClash({ schema, lookup }, { schema: other.parameter.schema ?? {}, lookup }, name);
      if (clash) warn(`parameter ${clash}; the first is shown`);
    }
    // Every service gets the same request, so it must hold what any of them needs.
    return !required && others.some((other) => other.parameter.required)
      ? { ...parameter, required: true }
      : written;
  });
}

function combineBodies(operations: Operation[], lookup: Lookup, warn: Warn): Operation['requestBody'] {
  const written = distinctShapes(
    operations.flatMap((operation) => operation.requestBody ?? []),
    'requestBody',
  );
  if (written.length < 2) return written[0];
  warn('their request bodies differ; each is shown as a choice');
  const bodies = written.flatMap((body) => resolve<RequestBody>(body, lookup) ?? []);
  const content = combineContent(bodies, (schemas) => {
    const anyOf = distinctShapes(schemas, 'schema');
    return anyOf.length > 1 ? { anyOf } : (anyOf[0] ?? {});
  });
  return { ...firstWins(bodies), required: bodies.some((body) => body.required), content };
}

/** A caller must satisfy every service: one choice of each, joined by "and". */
export function combineSecurity(operations: Operation[]): SecurityRequirement[] | undefined {
  const [first, ...others] = distinct(operations.map(({ security }) => unlessEmpty(security))).filter(
    (security) => security !== undefined,
  );
  if (!first) return operations.find(({ security }) => security)?.security;
  return others.reduce((choices, security) => {
    const pairs = choices.flatMap((one) =>
      security.map((other) => combineRecords([one, other], (scopes) => distinct(scopes.flat()))),
    );
    return distinct(pairs).slice(0, maxSecurityChoices);
  }, first);
}
