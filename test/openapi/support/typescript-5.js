import { ts } from '@ts-morph/common';

// openapi-typescript builds its output with the compiler API of TypeScript 5, which version 7 no longer
// has. Registered as a module hook, this file answers for "typescript" with the copy in @ts-morph/common.
// An npm alias would do too, but its `tsc` command would fight with the project's own.
export default ts;

export function resolve(specifier, context, nextResolve) {
  return nextResolve(specifier === 'typescript' ? import.meta.url : specifier, context);
}
