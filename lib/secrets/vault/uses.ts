import type { Actor, Audit } from "../../rotation/audit/audit.js";
import { memoize } from "../../runtime/memo.js";

export const CERTWHEEL: Actor = { name: "certwheel", via: "library" };

export interface Uses {
  /** The value is handed over only once its use is on record. */
  of(resource: string, read: () => Promise<string>): Promise<string>;
}

/** A run reads one password for thousands of assets, so a process records each outcome once. */
export function auditedUses(audit: Audit): Uses {
  const noting = (outcome: "success" | "failure") =>
    memoize((resource: string) => audit.note({ actor: CERTWHEEL, action: "vault.use", resource }, outcome));
  const [succeeded, failed] = [noting("success"), noting("failure")];
  return {
    async of(resource, read) {
      const value = await read().catch(async (error) => {
        await failed(resource);
        throw error;
      });
      await succeeded(resource);
      return value;
    },
  };
}
