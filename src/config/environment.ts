import type { KeyPath, Problem } from './problems.js';

const REFERENCE = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}|\$\{/g;

/** Fills `${VAR}` and `${VAR:-default}` into every value. It runs after parsing, so a variable can't add keys. */
export function fillFromEnvironment(value: unknown, path: KeyPath, problems: Problem[]): unknown {
  if (typeof value === 'string') return fillText(value, (message) => problems.push({ path, message }));
  if (Array.isArray(value))
    return value.map((item, index) => fillFromEnvironment(item, [...path, index], problems));
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value)
      .filter(([key]) => path.length > 0 || !key.startsWith('x-'))
      .map(([key, child]) => [key, fillFromEnvironment(child, [...path, key], problems)]),
  );
}

function fillText(text: string, report: (message: string) => void): string {
  return text.replaceAll(REFERENCE, (match, name: string | undefined, fallback: string | undefined) => {
    if (match === '$${') return '${';
    if (name === undefined) {
      report('has a ${ that is not ${VAR} or ${VAR:-default}; write $${ for a literal one');
      return match;
    }
    const found = process.env[name];
    if (found) return found;
    if (fallback !== undefined) return fallback;
    // An empty value reads as an absent key, which could switch a check off.
    if (found === '' && match !== text) return '';
    report(
      `the environment variable ${name} is ${found === '' ? `empty; write \${${name}:-} to allow that` : 'not set'}`,
    );
    return match;
  });
}
