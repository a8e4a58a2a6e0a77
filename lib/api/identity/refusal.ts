import { Problem } from "../problem.js";

export function unauthorised(detail: string): Problem {
  return new Problem(401, detail, { headers: { "www-authenticate": 'Bearer realm="certwheel"' } });
}

export function badToken(): Problem {
  return unauthorised("The token is not valid, has expired or was ended.");
}

export function tooMany(detail: string, waitMs: number): Problem {
  const seconds = Math.max(1, Math.ceil(waitMs / 1000));
  return new Problem(429, `${detail} Try again in ${seconds} s.`, { headers: { "retry-after": String(seconds) } });
}
