// A group's name is in cookies and in the store, so it is a stored format.
const USER = 'user:';

/** All sessions and personal tokens under one name. */
export function groupOfUser(username: string): string {
  return USER + username;
}

export function userOfGroup(name: string): string | undefined {
  return name.startsWith(USER) ? name.slice(USER.length) : undefined;
}

/** Adds the session to the group for its user's current name. */
export function underName<Span extends { groups?: readonly string[] }>(span: Span, username: string): Span {
  return { ...span, groups: [...new Set([...(span.groups ?? []), groupOfUser(username)])] };
}
