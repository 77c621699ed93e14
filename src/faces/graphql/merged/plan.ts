import {
  getDirectiveValues,
  getNamedType,
  getNullableType,
  GraphQLIncludeDirective,
  GraphQLSkipDirective,
  isListType,
  isObjectType,
  Kind,
  type DocumentNode,
  type FieldNode,
  type GraphQLField,
  type GraphQLNamedOutputType,
  type GraphQLObjectType,
  type SelectionSetNode,
} from 'graphql';
import { MAX_NAMES_LENGTH, spellNames, type NameTree } from '../../../engine/plan/names.js';
import { entityOf, type FederatedSchema } from '../../../model/schema.js';
import type { Link } from '../../../model/source.js';
import { overLimit } from '../limits.js';
import type { Offered } from './operations.js';
import type { Place } from './place.js';
import type { RootExtensions } from './schema.js';

// Turns a query into the `include` and `fields` that say the same, and into the form of its result.

/** One field of a result, with all the places in the query that ask for it. */
export interface Wanted {
  /** Its alias or name. */
  readonly label: string;
  /** What stands before its value in JSON: the label, and a comma unless it is the first in its object. */
  readonly opening: string;
  /** The property that holds it. */
  readonly key: string;
  readonly nodes: readonly [FieldNode, ...FieldNode[]];
  /** Absent for `__typename`, `__schema` and `__type`. */
  readonly field: GraphQLField<unknown, unknown> | undefined;
  readonly parent: GraphQLObjectType;
  readonly type: GraphQLNamedOutputType;
  /** How many lists lie around its type. */
  readonly depth: number;
  readonly children: readonly Wanted[] | undefined;
  /** The join that fills it. */
  link: Link | undefined;
  /** The services, or the part of a composite, whose failure would leave it out. */
  providers: readonly string[];
  /** For a thing that may arrive as a stub: the property that holds its key. */
  stubKey: string | undefined;
}

export interface RootPlan {
  readonly wanted: Wanted;
  readonly operation: Offered | undefined;
  /** `aggregator_include` and `aggregator_fields`, as parts of a query. */
  readonly selectors: readonly string[];
  /** The relations that have arguments, by their dotted paths, each with all the aliases that ask for it. */
  readonly lists: ReadonlyMap<string, readonly Wanted[]>;
}

export interface PlanInputs {
  readonly document: DocumentNode;
  readonly variables: Readonly<Record<string, unknown>>;
  readonly schema: FederatedSchema;
  /** The route's `aggregation.max_depth`. */
  readonly maxJoins: number;
}

/** Throws a GraphQLError for a query whose joins would go too deep. */
export function planRoots(set: SelectionSetNode, type: GraphQLObjectType, inputs: PlanInputs): RootPlan[] {
  return collect([set], type, inputs).map((wanted) => {
    const { operation } = (wanted.field?.extensions ?? {}) as Partial<RootExtensions>;
    if (!operation || !wanted.children) return { wanted, operation, selectors: [], lists: new Map() };
    return new RootPlanner(operation, inputs).plan(wanted, wanted.children);
  });
}

/** No type is abstract, so every fragment of a valid query applies. */
function collect(sets: readonly SelectionSetNode[], parent: GraphQLObjectType, inputs: PlanInputs): Wanted[] {
  const { document, variables } = inputs;
  const byLabel = new Map<string, [FieldNode, ...FieldNode[]]>();
  function add({ selections }: SelectionSetNode): void {
    for (const node of selections) {
      if (getDirectiveValues(GraphQLSkipDirective, node, variables)?.if === true) continue;
      if (getDirectiveValues(GraphQLIncludeDirective, node, variables)?.if === false) continue;
      if (node.kind === Kind.INLINE_FRAGMENT) add(node.selectionSet);
      else if (node.kind === Kind.FIELD) {
        const label = (node.alias ?? node.name).value;
        if (!byLabel.get(label)?.push(node)) byLabel.set(label, [node]);
      } else {
        for (const it of document.definitions)
          if (it.kind === Kind.FRAGMENT_DEFINITION && it.name.value === node.name.value) add(it.selectionSet);
      }
    }
  }
  for (const set of sets) add(set);
  return [...byLabel].map(([label, nodes], index) => {
    const name = nodes[0].name.value;
    const field = parent.getFields()[name];
    const type = field ? getNamedType(field.type) : parent;
    let depth = 0;
    for (let list = getNullableType(field?.type); isListType(list); list = list.ofType) depth++;
    const below = nodes.flatMap((node) => node.selectionSet ?? []);
    const children = field && isObjectType(type) ? collect(below, type, inputs) : undefined;
    const key = typeof field?.extensions.key === 'string' ? field.extensions.key : name;
    return {
      label,
      opening: [index > 0 ? ',"' : '"', label, '":'].join(''),
      key,
      nodes,
      field,
      parent,
      type,
      depth,
      children,
      link: undefined,
      providers: [],
      stubKey: undefined,
    };
  });
}

/** An object in the result, on the way down. */
interface Holder {
  readonly place: Place;
  readonly path: readonly string[];
  /** Absent below a property that `include` can't name. */
  readonly include: NameTree | undefined;
  /** How many joins lead here. */
  readonly joins: number;
  /** The services that may have to bring one of its properties. */
  providersOf(key: string): string[];
}

class RootPlanner {
  readonly #operation: Offered;
  readonly #inputs: PlanInputs;
  readonly #lists = new Map<string, Wanted[]>();

  constructor(operation: Offered, inputs: PlanInputs) {
    this.#operation = operation;
    this.#inputs = inputs;
  }

  plan(wanted: Wanted, children: readonly Wanted[]): RootPlan {
    const operation = this.#operation;
    const { place, live, method, isComposite } = operation;
    const include: NameTree = new Map();
    const declarations = live?.declarations ?? [];
    const owned = this.#ownersAt(place, declarations);
    const providersOf = (key: string): string[] => {
      const declarers = declarations.filter(
        ({ shape }) => declarations.length > 1 && shape.properties.has(key),
      );
      return isComposite ? [key] : [...declarers.map(({ endpoint }) => endpoint), ...owned(key)];
    };
    const fields = spellNames(this.#walk(children, { place, path: [], include, joins: 0, providersOf }));
    const selectors = [];
    // A write that joins nothing is passed on as it is.
    if (method === 'GET' || include.size > 0 || children.some(({ providers }) => providers.length > 0)) {
      if (!isComposite) selectors.push(`aggregator_include=${encodeURIComponent(spellNames(include))}`);
      // The result is cut to the query anyway, so it loses nothing but a chance to spare calls.
      if (fields !== '' && fields.length <= MAX_NAMES_LENGTH)
        selectors.push(`aggregator_fields=${encodeURIComponent(fields)}`);
    }
    return { wanted, operation, selectors, lists: this.#lists };
  }

  /** Adds to `include`, and gives the holder's `fields`. An empty tree stands for all of it. */
  #walk(children: readonly Wanted[], holder: Holder): NameTree {
    const { place } = holder;
    const fields: NameTree = new Map();
    const keys = children.flatMap((it) => (it.field ? it.key : []));
    for (const key of new Set(keys)) {
      const aliases = children.filter((it) => it.field && it.key === key);
      fields.set(key, this.#walkProperty(key, aliases, holder));
    }
    // A contract refuses the properties that it lacks, so only those of the schema are added.
    const plain = Object.values(children[0]?.parent.getFields() ?? {})
      .flatMap(({ type, extensions }) => (isObjectType(getNamedType(type)) ? [] : String(extensions.key)))
      .filter((key) => place.takesField(key) && !place.linkTo(key));
    // Only with its key can a failed join be told from one that had nothing to fetch.
    for (const key of children.flatMap(({ link }) => link?.keys[0].property?.[0] ?? []))
      if (plain.includes(key)) fields.set(key, new Map());
    // A selection of `__typename` alone needs next to nothing.
    if (fields.size === 0 && plain[0] !== undefined) fields.set(plain[0], new Map());
    return [...fields.keys()].every((key) => place.takesField(key)) ? fields : new Map();
  }

  #walkProperty(key: string, aliases: readonly Wanted[], holder: Holder): NameTree {
    const { place, include } = holder;
    const link = place.linkTo(key);
    const sources = link?.sources ?? [];
    const endpoints = sources.map(({ endpoint }) => endpoint);
    for (const alias of aliases)
      Object.assign(alias, { link, providers: link ? endpoints : holder.providersOf(key) });
    const hasChildren = aliases.some(({ children }) => children);
    if (!link && !hasChildren) return new Map();

    const path = [...holder.path, key];
    const joins = holder.joins + Number(link !== undefined);
    const { maxJoins, schema } = this.#inputs;
    if (joins > maxJoins && !place.isFixed) {
      const reason = `The query follows more than ${maxJoins} relations in a row (max_depth). Split it in two.`;
      throw overLimit(reason, aliases[0]?.nodes[0]);
    }
    const included = include && place.takesInclude(key) ? (new Map() as NameTree) : undefined;
    if (included) include?.set(key, included);
    if (included && link && aliases.some(({ nodes }) => nodes[0].arguments?.length))
      this.#lists.set(path.join('.'), [...aliases]);
    if (!hasChildren) return new Map();

    const below = place.below(key);
    const ownKey = entityOf(schema, below.shape)?.key;
    if (!link) for (const alias of aliases) alias.stubKey = ownKey;
    const owned = this.#ownersAt(below, sources);
    const held = link && place.shape?.properties.get(key);
    // A reference has a few properties of its own, and gets the others from the join.
    const isReference = held?.properties.size && link?.keys[0].property?.[0] === key;
    const hasManySources = (name: string): boolean => sources.length > 1 && name !== ownKey;
    const providersOf = (name: string): string[] => [
      ...owned(name),
      ...(isReference && !held.properties.has(name) ? endpoints : []),
      ...sources
        .filter(({ shape }) => hasManySources(name) && shape?.properties.has(name))
        .map((it) => it.endpoint),
    ];
    const children = aliases.flatMap((it) => it.children ?? []);
    return this.#walk(children, { place: below, path, include: included, joins, providersOf });
  }

  /** For a thing that several services share: who else has each property, besides those that were called for it. */
  #ownersAt({ shape }: Place, called: readonly { endpoint: string }[]): Holder['providersOf'] {
    const entity = entityOf(this.#inputs.schema, shape);
    const others = (entity?.owners ?? []).filter(
      (it) => !called.some(({ endpoint }) => endpoint === it.endpoint),
    );
    return (key) =>
      others
        .filter((it) => key !== entity?.key && it.shape.properties.has(key))
        .map(({ endpoint }) => endpoint);
  }
}
