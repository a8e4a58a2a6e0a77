import type { Secret } from "../../api/replies.js";
import { ask, change } from "../client/api.js";
import { fieldProblem } from "../client/problem.js";
import { useResource } from "../client/resource.js";
import { at } from "../location.js";
import { Copyable } from "../parts/copy.js";
import { Input, TextArea } from "../parts/fields.js";
import { FormButton, type Values } from "../parts/form.js";
import { Page } from "../parts/page.js";
import { Empty, Loaded } from "../parts/states.js";
import { Table } from "../parts/table.js";
import { When } from "../parts/time.js";
import { toast } from "../parts/toast.js";

const PATH = "api/v1/vault/secrets";
const pathOf = (name: string) => at`api/v1/vault/secrets/${name}`;

async function store(name: string, value: string): Promise<void> {
  await change("PUT", pathOf(name), { value });
  toast(`Stored ${name}.`);
}

async function rotateKey(): Promise<void> {
  const { key } = await (await change("POST", "api/v1/vault/rotate-key")).json();
  toast(`Everything is now encrypted under the key ${key}.`);
}

function Value() {
  return (
    <TextArea name="value" label="Value" required secret hint="Stored exactly as it is typed, and never shown again." />
  );
}

export function Vault() {
  const vault = useResource<{ items: Secret[] }>(PATH);
  async function add({ text, exact }: Values) {
    const name = text("name");
    // Checked here, since the name goes into a URL, and a value pasted in its place must not.
    if (!/^[A-Za-z0-9][\w.-]{0,127}$/.test(name))
      throw fieldProblem("name", "must be up to 128 letters, digits, and inner . _ or -");
    if ((await ask<{ items: Secret[] }>(PATH)).items.some((secret) => secret.name === name))
      throw fieldProblem("name", "is taken. Use Replace in its row.");
    await store(name, exact("value"));
  }
  const actions = vault.data && (
    <>
      <FormButton label="Rotate the key" title="Rotate the data key" onSubmit={rotateKey}>
        <p>Every secret is encrypted again under a new data key. The values and the master key stay as they are.</p>
      </FormButton>
      <FormButton class="primary" label="Add a secret" title="Add a secret" submit="Store" onSubmit={add}>
        <Input name="name" label="Name" required hint="The config refers to it as vault:NAME." />
        <Value />
      </FormButton>
    </>
  );
  return (
    <Page title="Vault" note="Secrets, encrypted in the store. No value can be read back." actions={actions}>
      <div class="panel">
        <Loaded from={vault}>
          {({ items }) =>
            items.length === 0 ? (
              <Empty title="The vault is empty." />
            ) : (
              <Table
                label="Secrets"
                rows={items}
                keyOf={({ name }) => name}
                columns={[
                  {
                    label: "Reference",
                    kind: "text",
                    cell: ({ name }) => <Copyable text={`vault:${name}`} what={`vault:${name}`} />,
                  },
                  { label: "Changed", cell: ({ updated_at }) => <When at={updated_at} as="date" /> },
                  { label: "Data key", cell: ({ key }) => <code>{key}</code> },
                  { label: "Actions", kind: "actions", cell: ({ name }) => <RowActions name={name} /> },
                ]}
              />
            )
          }
        </Loaded>
      </div>
    </Page>
  );
}

function RowActions({ name }: { name: string }) {
  return (
    <div class="row">
      <FormButton
        class="small"
        label="Replace"
        about={name}
        title={`Replace ${name}`}
        onSubmit={({ exact }) => store(name, exact("value"))}
      >
        <Value />
      </FormButton>
      <FormButton
        class="small"
        danger
        label="Delete"
        about={name}
        title={`Delete ${name}`}
        onSubmit={() => change("DELETE", pathOf(name))}
      >
        <p>Whatever refers to it in the config will fail until it is set again.</p>
      </FormButton>
    </div>
  );
}
