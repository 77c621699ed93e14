import {
  GraphQLError,
  Kind,
  Lexer,
  parse,
  Source,
  TokenKind,
  type ASTNode,
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type SelectionSetNode,
} from 'graphql';
import { MAX_NESTING } from '../../json/text.js';
import { RESERVED_PREFIX } from './member.js';

const MAX_TOKENS = 10_000;
const MAX_SELECTIONS = 2000;
const MAX_ALIASES = 50;
/** Validation compares each pair of fields that land in one place of the answer. */
const MAX_REPEATS = 50;
/** The introspection query of common tools is 15 deep, and must work under any `max_depth`. */
const MAX_INTROSPECTION_DEPTH = 20;

const OPENERS = new Set([TokenKind.BRACE_L, TokenKind.BRACKET_L]);
const CLOSERS = new Set([TokenKind.BRACE_R, TokenKind.BRACKET_R]);

export function overLimit(message: string, nodes?: ASTNode): GraphQLError {
  return new GraphQLError(message, { nodes, extensions: { code: 'LIMIT_EXCEEDED' } });
}

/** The memory that a parsed query holds. A token and its nodes take about 400 bytes, and most have a few characters. */
export function bytesToParse(query: string): number {
  return 400 * Math.min(Math.ceil(query.length / 3), MAX_TOKENS);
}

/** Parses a query, or throws a GraphQLError. It runs before validation, whose cost these limits bound. */
export function parseWithinLimits(query: string, maxDepth: number): DocumentNode {
  const source = new Source(query);
  checkTokens(source);
  const document = parse(source);
  new Expansion(document, maxDepth).check();
  return document;
}

// The parser recurses, so nesting is measured before it runs.
function checkTokens(source: Source): void {
  const lexer = new Lexer(source);
  for (let tokens = 1, nesting = 0; lexer.advance().kind !== TokenKind.EOF; tokens++) {
    if (tokens > MAX_TOKENS) throw overLimit(`The query has more than ${MAX_TOKENS} tokens.`);
    if (CLOSERS.has(lexer.token.kind)) nesting--;
    if (OPENERS.has(lexer.token.kind) && ++nesting > MAX_NESTING) {
      throw overLimit(`The query has brackets nested more than ${MAX_NESTING} deep.`);
    }
  }
}

/** One position in the answer, and how often the query asks for it. */
interface Position {
  readonly depth: number;
  readonly isIntrospection: boolean;
  readonly children: Map<string, Position>;
  repeats: number;
  /** The name under which `__schema` is asked for here. */
  schemaKey?: string;
}

/** The gateway answers introspection itself, where no `max_body` applies, so a query must not multiply it. */
function checkIntrospection(field: FieldNode, key: string, parent: Position): void {
  if (field.alias && parent.isIntrospection)
    throw overLimit('Fields below __schema and __type take no alias.', field);
  if (field.name.value !== '__schema') return;
  parent.schemaKey ??= key;
  if (parent.depth > 0 || parent.schemaKey !== key) {
    throw overLimit('An operation may ask for __schema once, at its top.', field);
  }
}

/** Under one of the gateway's aliases, a client could choose the key or the required field that a service is sent. */
function checkAlias(field: FieldNode, key: string): void {
  // Another Meldgate in front of this one asks for a field under that field's own reserved alias.
  const isHarmless = key === RESERVED_PREFIX + field.name.value && !field.arguments?.length;
  if (key.startsWith(RESERVED_PREFIX) && !isHarmless)
    throw overLimit(`Names that start with ${RESERVED_PREFIX} are reserved.`, field);
  // Stitching reads each object's type from `__typename`.
  if (key === '__typename' && key !== field.name.value)
    throw overLimit(`The alias ${key} is reserved.`, field);
}

/** Walks a document with its fragments spread out, and stops at the first limit that is passed. */
class Expansion {
  readonly #document: DocumentNode;
  readonly #maxDepth: number;
  readonly #fragments = new Map<string, FragmentDefinitionNode>();
  readonly #open = new Set<ASTNode>();
  readonly #walked = new Set<ASTNode>();
  #selections = 0;
  #aliases = 0;

  constructor(document: DocumentNode, maxDepth: number) {
    this.#document = document;
    this.#maxDepth = maxDepth;
    for (const definition of document.definitions) {
      if (definition.kind === Kind.FRAGMENT_DEFINITION)
        this.#fragments.set(definition.name.value, definition);
    }
  }

  check(): void {
    // Fragments that no operation uses are validated too, so they count.
    for (const kind of [Kind.OPERATION_DEFINITION, Kind.FRAGMENT_DEFINITION]) {
      for (const definition of this.#document.definitions) {
        if (definition.kind !== kind || !('selectionSet' in definition)) continue;
        if (this.#walked.has(definition.selectionSet)) continue;
        this.#walk(definition.selectionSet, {
          depth: 0,
          isIntrospection: false,
          children: new Map(),
          repeats: 0,
        });
      }
    }
  }

  #walk(set: SelectionSetNode | undefined, position: Position): void {
    if (!set) return;
    if (this.#open.has(set)) throw new GraphQLError('A fragment must not spread itself.', { nodes: set });
    this.#open.add(set);
    this.#walked.add(set);
    for (const selection of set.selections) {
      if (++this.#selections > MAX_SELECTIONS) {
        throw overLimit(
          `The query has more than ${MAX_SELECTIONS} selections once its fragments are spread.`,
        );
      }
      if (selection.kind === Kind.FIELD) this.#walk(selection.selectionSet, this.#enter(selection, position));
      else if (selection.kind === Kind.INLINE_FRAGMENT) this.#walk(selection.selectionSet, position);
      else this.#walk(this.#fragments.get(selection.name.value)?.selectionSet, position);
    }
    this.#open.delete(set);
  }

  #enter(field: FieldNode, parent: Position): Position {
    const key = (field.alias ?? field.name).value;
    checkAlias(field, key);
    checkIntrospection(field, key, parent);
    const position: Position = parent.children.get(key) ?? {
      depth: parent.depth + 1,
      isIntrospection: parent.isIntrospection || ['__schema', '__type'].includes(field.name.value),
      children: new Map(),
      repeats: 0,
    };
    parent.children.set(key, position);
    const maxDepth = position.isIntrospection ? MAX_INTROSPECTION_DEPTH : this.#maxDepth;
    if (position.depth > maxDepth) throw overLimit(`The query is more than ${maxDepth} fields deep.`, field);
    if (field.alias && ++this.#aliases > MAX_ALIASES) {
      throw overLimit(`The query has more than ${MAX_ALIASES} aliases.`, field);
    }
    if (++position.repeats > MAX_REPEATS) {
      throw overLimit(`The query asks for one field more than ${MAX_REPEATS} times.`, field);
    }
    return position;
  }
}
