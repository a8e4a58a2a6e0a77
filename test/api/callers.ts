import { randomBytes } from "node:crypto";
import { identityOf } from "../../lib/api/identity/identity.js";
import { newToken, OPERATOR } from "../../lib/api/identity/tokens.js";
import { SCOPES } from "../../lib/api/principal.js";

/** The headers of a real API token with this reach. Its principal is `token:NAME`. */
export async function callerWith(wiring, terms): Promise<{ authorization: string }> {
  const { role, scopes = SCOPES, names, name = `test-${randomBytes(6).toString("hex")}` } = terms;
  const asked = newToken.parse({ name, role, scopes, names, expires_in_days: 366 });
  const { token } = await identityOf(wiring).tokens.create(asked, OPERATOR, { name: "test", via: "library" });
  return { authorization: `Bearer ${token}` };
}
