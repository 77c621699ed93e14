import { readNamedFile } from './keys.js';

/** A whole bcrypt hash, of a cost that can be checked in reasonable time. */
export const BCRYPT = /^\$2[aby]\$(0[4-9]|1\d)\$[./A-Za-z\d]{53}$/;

export interface HtpasswdUser {
  username: string;
  /** A bcrypt hash. */
  password: string;
}

/** The users in an htpasswd file. An error names the line, and never quotes it. */
export function readHtpasswd(path: string): HtpasswdUser[] {
  const users = new Map<string, HtpasswdUser>();
  for (const [index, text] of readNamedFile(path)
    .split(/\r\n?|\n/)
    .entries()) {
    const line = text.trim();
    if (line === '' || line.startsWith('#')) continue;
    // nginx allows a comment as a third field.
    const [username, password] = line.split(':');
    const fault = `names a file whose line ${index + 1}`;
    if (!username || password === undefined) throw new Error(`${fault} is not of the form name:hash`);
    if (!BCRYPT.test(password)) {
      throw new Error(
        `${fault} holds no bcrypt hash of cost 4 to 19; set that password again with htpasswd -B`,
      );
    }
    if (users.has(username)) throw new Error(`${fault} repeats a name; keep one of the two lines`);
    users.set(username, { username, password });
  }
  return [...users.values()];
}
