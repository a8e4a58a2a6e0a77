import { useState } from "preact/hooks";
import type { Scope, Token } from "../../../api/replies.js";
import { change } from "../../client/api.js";
import { useList } from "../../client/resource.js";
import { session } from "../../client/session.js";
import { words } from "../../format.js";
import { at } from "../../location.js";
import { Copyable } from "../../parts/copy.js";
import { Check, Group, Input } from "../../parts/fields.js";
import { FormButton, type Values } from "../../parts/form.js";
import { Page } from "../../parts/page.js";
import { Empty, Listed } from "../../parts/states.js";
import { Table } from "../../parts/table.js";
import { When } from "../../parts/time.js";
import { may } from "../../rights.js";
import { ReachFields, reachIn } from "./reach.js";

const PATH = "api/v1/tokens";
const SCOPES: readonly Scope[] = ["read", "status", "sign", "write", "rotate", "revoke", "hold", "admin"];

export function Tokens() {
  const tokens = useList<Token>(PATH, { size: 200 });
  const [made, setMade] = useState<Token & { token: string }>();
  async function end(id: string) {
    await change("DELETE", at`api/v1/tokens/${id}`);
    if (made?.id === id) setMade(undefined);
  }
  const own = session.get().caller?.scopes ?? SCOPES;
  async function make(values: Values) {
    const body = {
      name: values.text("name"),
      scopes: values.all("scopes"),
      expires_in_days: Number(values.text("expires_in_days")),
      ...reachIn(values),
    };
    setMade(await (await change("POST", PATH, body)).json());
  }
  const actions = may("makeToken") && (
    <FormButton class="primary" label="Make a token" title="Make an API token" submit="Make" onSubmit={make}>
      <Input name="name" label="Name" required />
      <Group name="scopes" legend="Scopes">
        {SCOPES.filter((scope) => own.includes(scope)).map((scope) => (
          <Check key={scope} name="scopes" value={scope} initial={scope === "read" || scope === "status"}>
            {scope}
          </Check>
        ))}
      </Group>
      <ReachFields />
      <Input name="expires_in_days" label="Days that it lasts" type="number" required initial="90" />
    </FormButton>
  );
  return (
    <Page title="API tokens" note={may("admin") ? "Everyone's." : "Your own."} actions={actions}>
      {made && (
        <div class="notice good stacked" role="status">
          <strong>Copy the token {made.id} now. It is not shown again.</strong>
          <Copyable text={made.token} what="the token" />
        </div>
      )}
      <div class="panel">
        <Listed from={tokens} empty={<Empty title="There are no tokens." />}>
          {(rows) => (
            <Table
              label="Tokens"
              rows={rows}
              keyOf={({ id }) => id}
              columns={[
                { label: "Token", kind: "name", cell: ({ id }) => id },
                { label: "Role", cell: ({ role }) => words(role.toLowerCase()) },
                { label: "Expires", cell: ({ expires }) => <When at={expires} as="date" /> },
                { label: "Scopes", kind: "text", cell: ({ scopes }) => scopes.join(", ") },
                { label: "Names", kind: "text", cell: ({ names }) => names?.join(", ") ?? "All" },
                {
                  label: "Actions",
                  kind: "actions",
                  cell: ({ id }) => (
                    <FormButton
                      class="small"
                      danger
                      label="End"
                      about={id}
                      title={`End the token ${id}`}
                      onSubmit={() => end(id)}
                    >
                      <p>It stops working at once, and so do the tokens that it made.</p>
                    </FormButton>
                  ),
                },
              ]}
            />
          )}
        </Listed>
      </div>
    </Page>
  );
}
