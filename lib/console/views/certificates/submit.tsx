import { useRef, useState } from "preact/hooks";
import type { Order, Policy } from "../../../api/replies.js";
import { ask } from "../../client/api.js";
import { asProblem, fieldProblem } from "../../client/problem.js";
import { useResource } from "../../client/resource.js";
import { at, go, useOnward } from "../../location.js";
import { FileInput, Input, Select, TextArea } from "../../parts/fields.js";
import { Form, type Values } from "../../parts/form.js";
import { Attended } from "../../parts/manual-records.js";
import { Page } from "../../parts/page.js";
import { Empty, Loaded } from "../../parts/states.js";
import { csrInFile, pastedCsr } from "./csr-input.js";

export function SubmitCsr() {
  const policies = useResource<Policy[]>("api/v1/policies");
  return (
    <Page title="Submit a CSR" parent={{ href: "#/certificates", label: "Certificates" }}>
      <div class="panel body narrow">
        <Loaded from={policies}>
          {(offered) =>
            offered.length > 0 ? (
              <CsrForm policies={offered} />
            ) : (
              <Empty title="No issuance policy is open to you.">
                An administrator adds one to <code>api.policies</code> in the config.
              </Empty>
            )
          }
        </Loaded>
      </div>
    </Page>
  );
}

function CsrForm({ policies }: { policies: readonly Policy[] }) {
  const [policy, setPolicy] = useState(policies[0]);
  const [file, setFile] = useState<File>();
  const onward = useOnward();
  const last = useRef({ request: "", key: "" });

  async function submit({ text, has }: Values) {
    if (Boolean(text("csr")) === Boolean(file))
      throw fieldProblem("csr", "Paste a CSR or choose a file, but not both.");
    const csr = file ? await csrInFile(file) : pastedCsr(text("csr"));
    const body = { policy: text("policy"), csr, device: text("device") || undefined, attended: has("attended") };
    // The same request again, after a reply that was lost, must not order a second certificate.
    const request = JSON.stringify(body);
    if (last.current.request !== request)
      last.current = { request, key: crypto.getRandomValues(new Uint32Array(4)).join("-") };
    const headers = { "idempotency-key": last.current.key };
    const order = await ask<Order>("api/v1/orders", { method: "POST", body, headers }).catch((error) => {
      const { status, errors, message, fix = "" } = asProblem(error);
      throw status === 400 && errors.length === 0 && /CSR/.test(message)
        ? fieldProblem(file ? "file" : "csr", `${message} ${fix}`)
        : error;
    });
    onward(at`#/certificates/${order.id}`);
  }
  const allowed =
    policy &&
    `Signs ${policy.names.join(", ")}${policy.wildcards ? ", wildcards too" : ""}, with ${policy.key_types.join(", ")}.`;
  return (
    <Form submit="Submit" onSubmit={submit} onCancel={() => go("#/certificates")}>
      <Select
        name="policy"
        label="Policy"
        hint={[policy?.description, allowed].filter(Boolean).join(" ")}
        options={policies.map(({ name }) => name)}
        onChange={(name) => setPolicy(policies.find((each) => each.name === name))}
      />
      <TextArea name="csr" label="CSR" rows={9} hint="From BEGIN CERTIFICATE REQUEST to its END line." />
      <FileInput name="file" label="Or a file" hint="PEM or DER." onFile={setFile} />
      <Input name="device" label="Device id" hint="Optional. The certificate can be held by this id." />
      <Attended />
    </Form>
  );
}
