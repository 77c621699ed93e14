import type { RouteSettings } from '../config/schema/route.js';
import type { Fields, Parameter, Response } from '../openapi/types.js';
import { selectorNames, type FederatedOperation } from '../model/operations.js';
import type { Relations } from '../model/relations.js';
import type { Link } from '../model/source.js';
import { fieldChoices, listRelations, type Selection } from '../engine/plan/selection.js';

export const REPORT_HEADERS: Record<string, Fields> = {
  'X-Aggregator-Complete': {
    description: 'False when a service or a join failed, so that part of the answer is missing.',
    schema: { type: 'boolean' },
  },
  'X-Aggregator-Failed': {
    description: 'The services that failed, each with its status.',
    schema: { type: 'string' },
  },
};

export const GATEWAY_PROBLEM: Response = {
  description: "A service's own error, or one of the gateway",
  content: {
    'application/json': {},
    'application/problem+json': {
      schema: {
        type: 'object',
        properties: { title: { type: 'string' }, status: { type: 'integer' }, detail: { type: 'string' } },
      },
    },
  },
};

/** The `X-Aggregator-*` headers. One is marked required if a request without it would not get the documented response. */
export function controlParameters(route: RouteSettings, needsOneTarget: string[] | undefined): Parameter[] {
  const { always, strategy } = route.aggregation;
  const identifiers = route.aggregate_endpoints.map(({ identifier }) => identifier).join(', ');
  const header = (name: string, required: boolean, description: string, schema: Fields): Parameter => ({
    name: `X-Aggregator-${name}`,
    in: 'header',
    required,
    description: `${description} Also as the query parameter \`aggregator_${name.toLowerCase()}\`.`,
    schema: { type: 'string', ...schema },
  });
  return [
    ...(always
      ? []
      : [header('Mode', true, 'Asks for aggregation.', { enum: ['aggregate'], default: 'aggregate' })]),
    header(
      'Strategy',
      strategy !== 'merge',
      '`merge` gives the documented answer; `keyed` and `list` give the answers of all targets side by side.',
      { default: 'merge' },
    ),
    needsOneTarget
      ? header('Targets', true, 'The service that gets the request.', { enum: needsOneTarget })
      : header('Targets', false, `The services that may be called, with commas between: ${identifiers}.`, {}),
  ];
}

const CHOICE_DEPTH = 3;
const MAX_CHOICES = 100;

/**
 * The `include` and `fields` parameters. A write that one service declares has only `aggregator_include` and
 * `aggregator_fields`, and only if it has a relation.
 */
export function selectorParameters(
  operation: FederatedOperation,
  links: readonly Link[],
  relations: Relations,
  isLoneWrite = false,
): Parameter[] {
  const selection: Selection = {
    shape: operation.shape,
    links,
    relations,
    include: undefined,
    fields: undefined,
  };
  const query = (name: 'include' | 'fields', description: string): Parameter => ({
    name: selectorNames(operation, name).at(isLoneWrite ? 0 : -1) ?? name,
    in: 'query',
    description,
    schema: { type: 'string' },
  });
  const listed = (names: string[]): string =>
    [...new Set(names)]
      .slice(0, MAX_CHOICES)
      .map((name) => `\`${name}\``)
      .join(', ');
  const [choices, properties] = [
    listed(listRelations(selection, CHOICE_DEPTH)),
    listed(fieldChoices(selection)),
  ];
  if (isLoneWrite && choices === '') return [];
  const include = query(
    'include',
    `The relations to fetch, with commas between and dots to go deeper: ${choices}.`,
  );
  const fields = query(
    'fields',
    `The properties to keep, with commas between and dots to go deeper. Others are left out, also required ones.${properties && ` At the top: ${properties}.`}`,
  );
  return [...(choices === '' ? [] : [include]), ...(operation.shape.isScalar ? [] : [fields])];
}
