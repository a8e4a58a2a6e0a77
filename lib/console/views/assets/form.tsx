import { useState } from "preact/hooks";
import type { Asset, Choices } from "../../../api/replies.js";
import { change } from "../../client/api.js";
import { useResource } from "../../client/resource.js";
import { listOf } from "../../format.js";
import { at, go, useOnward } from "../../location.js";
import { assetHref } from "../../parts/asset-link.js";
import { Group, Input, type Option, Select, TextArea } from "../../parts/fields.js";
import { Form, type Values } from "../../parts/form.js";
import { Page } from "../../parts/page.js";
import { Loaded } from "../../parts/states.js";
import { toast } from "../../parts/toast.js";
import { may } from "../../rights.js";

const FIELDS = [
  "common_name",
  "subject_alternative_name",
  "certificate_authority",
  "key_type",
  "host_platform",
  "profile",
  "address",
  "verify_address",
  "binding",
  "group",
  "os_version",
  "device_model",
  "device_fingerprint",
  "certificate_validation",
  "data_center",
  "ip_address",
] as const;
type Name = (typeof FIELDS)[number] | "system_name";

const textOf = (asset: Asset | undefined, name: Name) => [asset?.[name] ?? []].flat().join("\n");

/** Only what was changed here, so that what someone else has changed meanwhile stays. */
function changesIn({ text, has }: Values, before: Asset | undefined) {
  const typed = (name: Name) => (name === "subject_alternative_name" ? listOf(text(name)).join("\n") : text(name));
  const changed = FIELDS.filter((name) => has(name) && typed(name) !== textOf(before, name));
  const sent = (name: Name) => (name === "subject_alternative_name" ? listOf(text(name)) : text(name) || null);
  return { system_name: text("system_name"), ...Object.fromEntries(changed.map((name) => [name, sent(name)])) };
}

export function AddAsset() {
  return (
    <Page title="Add an asset" parent={{ href: "#/assets", label: "Assets" }}>
      <AssetForm />
    </Page>
  );
}

export function EditAsset({ id }: { id: string }) {
  const asset = useResource<Asset>(at`api/v1/assets/${id}`);
  return (
    <Page title={`Edit ${id}`} parent={{ href: assetHref(id), label: id }}>
      <Loaded from={asset}>{(stored) => <AssetForm stored={stored} />}</Loaded>
    </Page>
  );
}

function AssetForm({ stored }: { stored?: Asset }) {
  const onward = useOnward();
  const [before] = useState(stored);
  const choices = useResource<Choices>("api/v1/choices");
  async function save(values: Values) {
    const saved: Asset = await (
      await change(before ? "PUT" : "POST", "api/v1/assets", changesIn(values, before))
    ).json();
    toast(`Saved ${saved.system_name}.`);
    onward(assetHref(saved.system_name));
  }
  return (
    <div class="panel body narrow">
      <Loaded from={choices}>
        {(offered) => (
          <Form submit="Save" onSubmit={save} onCancel={() => go(before ? assetHref(before.system_name) : "#/assets")}>
            <AssetFields asset={before} choices={offered} />
          </Form>
        )}
      </Loaded>
    </div>
  );
}

function AssetFields({ asset, choices }: { asset: Asset | undefined; choices: Choices }) {
  const field = (name: Name, label: string, hint?: string) => ({ name, label, hint, initial: textOf(asset, name) });
  const orDefault = (options: readonly string[], label: string): Option[] => [["", label], ...options];
  return (
    <>
      <Group legend="Device">
        <Input
          {...field("system_name", "System name")}
          required
          readOnly={asset !== undefined}
          placeholder="fw1.example.com"
        />
        <Input {...field("host_platform", "Platform")} required suggestions={choices.host_platforms} />
        <Input {...field("address", "Address", "host[:port] or an SSM instance id. Default: the system name.")} />
        <Input {...field("verify_address", "Verify address", "Where the certificate is served. Default: port 443.")} />
        <Select {...field("profile", "Profile")} options={orDefault(choices.profiles, "Named as the platform is")} />
        <Input {...field("binding", "Binding", "What uses it on an appliance. Default: the management interface.")} />
      </Group>
      <Group legend="Certificate">
        <Input {...field("common_name", "Common name", "Default: the system name.")} />
        <TextArea {...field("subject_alternative_name", "Further names", "One on each line.")} rows={2} />
        <Select
          {...field("certificate_authority", "CA")}
          options={orDefault(choices.certificate_authorities, "The only one")}
        />
        <Select {...field("key_type", "Key type")} options={orDefault(choices.key_types, "The profile's")} />
      </Group>
      <details>
        <summary>Group, routing, trust and location</summary>
        <div class="fields">
          <Input {...field("group", "Group", "Assets of one group never rotate at the same time.")} />
          <Input {...field("data_center", "Data center")} />
          <Input {...field("os_version", "OS version", "For routing.")} />
          <Input {...field("device_model", "Device model", "For routing.")} />
          {may("admin") && (
            <>
              <Input {...field("device_fingerprint", "Device fingerprint", "SHA-256 of the management certificate.")} />
              <Select
                {...field("certificate_validation", "The device's own certificate")}
                options={[
                  ["True", "Is checked before each login"],
                  ["False", "Is not checked until it is rotated"],
                ]}
              />
            </>
          )}
          <Input {...field("ip_address", "IP address", "For search only.")} />
        </div>
      </details>
    </>
  );
}
