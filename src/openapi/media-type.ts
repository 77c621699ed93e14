/** Whether a key of `content` stands for JSON. Generators write the wildcard for "whatever we send". */
export function isJsonMediaType(mediaType: string): boolean {
  return /^(\*\/\*|[\w*]+\/([^;]+\+)?json)\s*(;|$)/i.test(mediaType);
}
