import { useState } from "preact/hooks";
import type { Role } from "../../../api/replies.js";
import { session } from "../../client/session.js";
import { listOf } from "../../format.js";
import { Input, Select } from "../../parts/fields.js";
import type { Values } from "../../parts/form.js";
import { ROLES } from "../../rights.js";

const MEANINGS: Record<Role, string> = {
  DEVELOPER: "Developer: reads, and makes tokens",
  PRIVILEGED: "Privileged: also changes and rotates assets",
  ADMIN: "Admin: also users, the audit log and the vault",
};

/** A role and a limit on names, which cannot be more than the caller's own. */
export function ReachFields({ role, names }: { role?: Role; names?: readonly string[] | undefined }) {
  const { caller } = session.get();
  const roles = ROLES.slice(0, ROLES.indexOf(caller?.role ?? "DEVELOPER") + 1);
  const [shown] = useState({ role, names: (names ?? caller?.names)?.join(" ") });
  return (
    <>
      <input type="hidden" name="shown_role" value={shown.role} />
      <input type="hidden" name="shown_names" value={shown.names} />
      <Select name="role" label="Role" initial={role} options={roles.map((each) => [each, MEANINGS[each]])} />
      <Input
        name="names"
        label="Limited to names"
        initial={shown.names}
        hint="Patterns such as *.lab.example.com. Empty: every name."
      />
    </>
  );
}

export function reachIn({ text }: Values) {
  const names = listOf(text("names"));
  return { role: text("role"), names: names.length > 0 ? names : undefined };
}
