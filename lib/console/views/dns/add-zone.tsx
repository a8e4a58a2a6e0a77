import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { DetectedZone, ProviderType, Secret } from "../../../api/replies.js";
import { ask, change } from "../../client/api.js";
import { useResource } from "../../client/resource.js";
import { counted } from "../../format.js";
import { at, withQuery } from "../../location.js";
import { Copyable } from "../../parts/copy.js";
import { Input, Select, TextArea } from "../../parts/fields.js";
import { Form, type Values } from "../../parts/form.js";
import { Page, Panel } from "../../parts/page.js";
import { Loaded } from "../../parts/states.js";
import { may } from "../../rights.js";
import { inputName, isOneSecret, type ProviderField, zoneBlock } from "./zone-block.js";

const VAULT = "api/v1/vault/secrets";
const keyOf = ({ type, plugin }: ProviderType) => (plugin ? `plugin ${plugin}` : type);

export function AddZone() {
  const types = useResource<ProviderType[]>("api/v1/dns-providers/types");
  const [found, setFound] = useState<DetectedZone>();
  const detect = async ({ text }: Values) => {
    setFound(undefined);
    setFound(await ask<DetectedZone>(withQuery("api/v1/dns/detect", { domain: text("domain") })));
  };
  return (
    <Page
      title="Set up a zone"
      parent={{ href: "#/dns", label: "DNS and CAs" }}
      note="Zones live in the config file. This writes the block to add to it."
    >
      <div class="stack wide narrow">
        <Panel title="Who hosts it?">
          <div class="body stack one-line">
            <Form submit="Detect" onSubmit={detect}>
              <Input name="domain" label="Domain" required placeholder="acme.example.net" />
            </Form>
            <p role="status">
              {found &&
                `${found.zone} is served by ${found.name_servers.join(", ")}. ${
                  found.providers.length > 0
                    ? `That is ${found.providers.join(" and ")}.`
                    : "They are no known provider's; your own servers may take rfc2136 or powerdns."
                }`}
            </p>
          </div>
        </Panel>
        <Loaded from={types}>{(offered) => <ZoneForm types={offered} found={found} />}</Loaded>
      </div>
    </Page>
  );
}

function ZoneForm({ types, found }: { types: readonly ProviderType[]; found: DetectedZone | undefined }) {
  const [key, setKey] = useState("");
  const [suggested, setSuggested] = useState<DetectedZone>();
  const fields = useRef<HTMLDivElement>(null);
  // What was detected fills the form only while nothing has been put in it.
  useLayoutEffect(() => {
    if (!found || key || fields.current?.querySelector("input")?.value) return;
    setSuggested(found);
    setKey(found.providers[0] ?? "");
  }, [found]);
  const [done, setDone] = useState<{ block: string; stored: string[] }>();
  const vault = useResource<{ items: Secret[] }>(may("adminAll") ? VAULT : undefined);
  const provider = types.find((type) => keyOf(type) === key);

  async function finish(values: Values) {
    if (!provider) return;
    const taken = vault.data && (await ask<{ items: Secret[] }>(VAULT)).items.map(({ name }) => name);
    const { block, secrets } = zoneBlock(provider, values, taken);
    for (const [name, value] of secrets) await change("PUT", at`api/v1/vault/secrets/${name}`, { value });
    setDone({ block: JSON.stringify(block, null, 2), stored: [...secrets.keys()] });
  }
  if (done) return <Result {...done} />;
  const stores = vault.data !== undefined && provider?.fields.some(isOneSecret);
  return (
    <Panel title="Provider">
      <div class="body">
        <Form submit={stores ? "Store the secrets and write the block" : "Write the block"} onSubmit={finish}>
          <div class="fields" key={suggested?.zone} ref={fields}>
            <Input
              name="zone-name"
              label="Zone"
              required
              initial={suggested?.zone}
              hint="certwheel writes TXT values in it, and nothing else."
            />
            <Select
              name="type"
              label="Provider"
              required
              initial={key}
              hint={provider?.description}
              options={[
                ["", "Choose one"],
                ...types.map((type) => [keyOf(type), type.plugin ? `${type.type} (plugin)` : type.type] as const),
              ]}
              onChange={setKey}
            />
          </div>
          {provider && (
            <div key={key} class="stack">
              <div class="fields">
                {provider.fields.map((field) => (
                  <FieldOf key={field.name} name={inputName("provider", field)} field={field} stores={stores} />
                ))}
              </div>
              <details>
                <summary>Propagation</summary>
                <div class="fields">
                  {provider.zone_fields
                    .filter(({ name }) => name !== "name")
                    .map((field) => (
                      <FieldOf key={field.name} name={inputName("zone", field)} field={field} />
                    ))}
                </div>
              </details>
            </div>
          )}
        </Form>
      </div>
    </Panel>
  );
}

function FieldOf({ name, field, stores }: { name: string; field: ProviderField; stores?: boolean | undefined }) {
  const { type, required, description } = field;
  const usual =
    field.default === undefined
      ? undefined
      : typeof field.default === "string"
        ? field.default
        : JSON.stringify(field.default);
  const about = (more = "") => ({
    name,
    label: field.name,
    required,
    hint: `${description.replace(/[^.]$/, "$&.")} ${more}`,
  });
  const choices = field.choices?.map(String) ?? (type === "boolean" ? ["true", "false"] : undefined);
  if (choices) return <Select {...about()} options={[["", usual ? `Default: ${usual}` : "Not set"], ...choices]} />;
  if (isOneSecret(field)) {
    if (stores)
      return (
        <TextArea {...about("It goes into the vault, unless it is a reference such as env:NAME.")} rows={1} secret />
      );
    return <Input {...about("A reference, such as env:NAME: the vault is not set up, or not open to you.")} />;
  }
  if (type === "object")
    return (
      <TextArea
        {...about(field.secret ? "As JSON, with a reference such as vault:NAME for each secret." : "As JSON.")}
      />
    );
  const numeric = type === "number" || type === "integer";
  return (
    <Input
      {...about(type === "array" ? "Separate them with spaces." : "")}
      type={numeric ? "number" : "text"}
      placeholder={usual}
    />
  );
}

function Result({ block, stored }: { block: string; stored: readonly string[] }) {
  return (
    <Panel title="Add this to the config">
      <div class="body stack">
        <p role="status">
          {stored.length > 0 && `Stored ${counted(stored.length, "secret")} in the vault: ${stored.join(", ")}. `}
          Add the block to <code>dns.zones</code>, and have <code>certwheel doctor</code> check it. Then restart the
          server, or deploy, and <a href="#/dns">test the zone</a>.
        </p>
        <Copyable block text={block} what="the config block" />
      </div>
    </Panel>
  );
}
