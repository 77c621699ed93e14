import { isExtension, type Several } from './fields.js';
import { resolve, type Lookup } from './resolve.js';
import { methods, type Method, type OpenApiDocument, type Operation, type Parameter } from './types.js';

export interface PlacedOperation {
  path: string;
  method: Method;
  operation: Operation;
}

export function operationsIn(document: OpenApiDocument): PlacedOperation[] {
  return Object.entries(document.paths)
    .filter(([path]) => !isExtension(path))
    .flatMap(([path, item]) =>
      methods.flatMap((method) => (item[method] ? [{ path, method, operation: item[method] }] : [])),
    );
}

export function operationLabel({ method, path }: Pick<PlacedOperation, 'method' | 'path'>): string {
  return `${method.toUpperCase()} ${path}`;
}

/** A path template without its parameters' names, which OpenAPI ignores when it compares paths: `/users/{}`. */
export function withoutParameterNames(template: string): string {
  return template.replaceAll(/\{[^{}]*\}/g, '{}');
}

/** The keys of an operation's 2xx responses. Where it has none, `default` stands for them. */
export function successStatuses(responses: NonNullable<Operation['responses']>): Several<string> {
  const [first = 'default', ...others] = Object.keys(responses).filter((status) => status.startsWith('2'));
  return [first, ...others];
}

export function parametersOf(operation: Operation, lookup: Lookup): Parameter[] {
  return (operation.parameters ?? []).flatMap((parameter) => resolve<Parameter>(parameter, lookup) ?? []);
}

/** What makes two parameters the same one. */
export function parameterKey({ in: location, name }: Parameter): string {
  return `${location} ${location === 'header' ? name.toLowerCase() : name}`;
}
