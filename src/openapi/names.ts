/** Fits a name to the characters that OpenAPI allows for components. */
export function componentName(name: string): string {
  // Letters are spelled by code point, or all Chinese names of one length would become the same.
  const spelled = name.replaceAll(/(?![\w])\p{L}/gu, (letter) => `u${letter.codePointAt(0)?.toString(16)}`);
  return spelled.replaceAll(/[^\w.-]+/g, '_') || '_';
}

/** Takes `wanted`, or else `wanted_2`, `wanted_3` and so on. */
export function claimName(wanted: string, taken: Set<string>): string {
  let name = wanted;
  for (let count = 2; taken.has(name); count++) name = `${wanted}_${count}`;
  taken.add(name);
  return name;
}

/** Takes `<identifier>_<name>`: the name of something that can't be shared with another service. */
export function claimServiceName(identifier: string, name: string, taken: Set<string>): string {
  return claimName(`${componentName(identifier)}_${name}`, taken);
}

export function listed(names: string[]): string {
  return names.length < 2 ? names.join('') : `${names.slice(0, -1).join(', ')} and ${names.at(-1)}`;
}
