import { useState } from "preact/hooks";
import type { Revocation } from "../../../api/replies.js";
import { ask, change, jobIdOf } from "../../client/api.js";
import { fieldProblem } from "../../client/problem.js";
import { useResource } from "../../client/resource.js";
import { at } from "../../location.js";
import { DialogButton } from "../../parts/dialog.js";
import { Check, Input } from "../../parts/fields.js";
import { Form, type Values } from "../../parts/form.js";
import { Facts } from "../../parts/page.js";
import { RevocationReason } from "../../parts/revocation-reason.js";
import { Loaded } from "../../parts/states.js";
import { When } from "../../parts/time.js";
import { utc } from "../assets/operations.js";

interface Props {
  readonly name: string;
  readonly onJob: (id: string | undefined) => void;
}

const pathOf = (name: string) => at`api/v1/certificate/revoke/${name}`;
const targetAt = (path: string) => ask<Revocation>(path, { method: "POST", body: { dry_run: true } });

export function Revoke({ name, onJob }: Props) {
  return (
    <DialogButton label="Revoke" title={`Revoke the certificate of ${name}`}>
      {(close) => <Question name={name} onJob={onJob} onClose={close} />}
    </DialogButton>
  );
}

function Question({ name, onJob, onClose }: Props & { onClose: () => void }) {
  const target = useResource(pathOf(name), { read: targetAt });
  return (
    <div class="stack">
      <Loaded from={target}>{(found) => <Confirm name={name} found={found} onJob={onJob} onClose={onClose} />}</Loaded>
      {target.error && !target.data && (
        <div class="row buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
        </div>
      )}
    </div>
  );
}

function Confirm({ name, found, onJob, onClose }: Props & { found: Revocation; onClose: () => void }) {
  const [{ fingerprint, names, serial, certificate_authority, not_after }] = useState(found);
  async function revoke({ text, has }: Values) {
    if (text("confirm").toLowerCase() !== name) throw fieldProblem("confirm", `must be ${name}`);

    const request = {
      reason: text("reason"),
      replace: has("replace"),
      force: has("force"),
      at: utc(text("at")),
      fingerprint,
    };
    onJob(jobIdOf(await change("POST", pathOf(name), request)));
    onClose();
  }
  return (
    <Form danger submit="Revoke" onSubmit={revoke} onCancel={onClose}>
      <Facts
        of={{
          Names: names.join(", "),
          Serial: <code>{serial}</code>,
          "Signed by": certificate_authority,
          Expires: <When at={not_after} as="date" />,
        }}
      />
      <RevocationReason />
      <Check name="replace" initial>
        Replace it first. Otherwise the device serves a revoked certificate until the next run.
      </Check>
      <Check name="force">Replace it now even if it is paused, or outside its maintenance windows</Check>
      <Input
        name="at"
        label="Not before (UTC)"
        type="datetime-local"
        hint="Empty: now. Until then it can be cancelled."
      />
      <Input name="confirm" label="Type the asset's name" required hint="A revocation cannot be undone." />
    </Form>
  );
}
