import type { User } from "../../../api/replies.js";
import { change } from "../../client/api.js";
import { useList } from "../../client/resource.js";
import { MINUTE, words } from "../../format.js";
import { at } from "../../location.js";
import { Input } from "../../parts/fields.js";
import { FormButton, type Values } from "../../parts/form.js";
import { Page } from "../../parts/page.js";
import { Empty, Listed } from "../../parts/states.js";
import { Table } from "../../parts/table.js";
import { When } from "../../parts/time.js";
import { ReachFields, reachIn } from "./reach.js";

const PATH = "admin/v1/users";

export function Users() {
  const users = useList<User>(PATH, { size: 200, everyMs: MINUTE });
  const add = (values: Values) =>
    change("POST", PATH, { username: values.text("username"), password: values.exact("password"), ...reachIn(values) });
  const actions = (
    <FormButton class="primary" label="Add a user" title="Add a user" submit="Add" onSubmit={add}>
      <Input name="username" label="User name" required />
      <Input
        name="password"
        label="Password"
        type="password"
        autocomplete="new-password"
        required
        hint="At least 8 characters."
      />
      <ReachFields />
    </FormButton>
  );
  return (
    <Page
      title="Users"
      note="Those who sign in with a password. Single sign-on takes its roles from groups."
      actions={actions}
    >
      <div class="panel">
        <Listed from={users} empty={<Empty title="There are no users with a password." />}>
          {(rows) => (
            <Table
              label="Users"
              rows={rows}
              keyOf={({ username }) => username}
              columns={[
                { label: "User", kind: "name", cell: ({ username }) => username },
                { label: "Role", cell: ({ role }) => words(role.toLowerCase()) },
                { label: "Added", kind: "extra", cell: ({ timestamp }) => <When at={timestamp} as="date" /> },
                { label: "Names", kind: "text", cell: ({ names }) => names?.join(", ") ?? "All" },
                { label: "Actions", kind: "actions", cell: (user) => <RowActions user={user} /> },
              ]}
            />
          )}
        </Listed>
      </div>
    </Page>
  );
}

function RowActions({ user: { username, role, names } }: { user: User }) {
  const path = at`admin/v1/users/${username}`;
  /** Only what was changed here: the list may be old, and must not give back a role that was since taken away. */
  async function save(values: Values) {
    const reach = reachIn(values);
    const changes = {
      ...(reach.role !== values.text("shown_role") && { role: reach.role }),
      ...(values.text("names") !== values.text("shown_names") && { names: reach.names ?? null }),
      ...(values.exact("password") && { password: values.exact("password") }),
    };
    if (Object.keys(changes).length > 0) await change("PATCH", path, changes);
  }
  return (
    <div class="row">
      <FormButton class="small" label="Edit" about={username} title={`Edit ${username}`} submit="Save" onSubmit={save}>
        <ReachFields role={role} names={names} />
        <Input
          name="password"
          label="New password"
          type="password"
          autocomplete="new-password"
          hint="Empty: it stays."
        />
        <p class="muted">A lower role, narrower names or a new password ends their sessions and API tokens.</p>
      </FormButton>
      <FormButton
        class="small"
        danger
        label="Remove"
        about={username}
        title={`Remove ${username}`}
        onSubmit={() => change("DELETE", path)}
      >
        <p>Their sessions and API tokens end at once.</p>
      </FormButton>
    </div>
  );
}
