import type { Order } from "../../../api/replies.js";
import { change } from "../../client/api.js";
import { download } from "../../client/download.js";
import { useResource } from "../../client/resource.js";
import { SECOND, words } from "../../format.js";
import { at } from "../../location.js";
import { Badge } from "../../parts/badge.js";
import { Button } from "../../parts/button.js";
import { FormButton } from "../../parts/form.js";
import { ManualRecords } from "../../parts/manual-records.js";
import { Facts, Page, Panel } from "../../parts/page.js";
import { RevocationReason } from "../../parts/revocation-reason.js";
import { Cause, Loaded, Notice } from "../../parts/states.js";
import { When } from "../../parts/time.js";
import { may } from "../../rights.js";
import { statusOf } from "./list.js";

const MEANINGS: Record<Order["status"], string> = {
  pending: "It is stored, and waits for its turn.",
  processing: "The names are being proved to the CA.",
  waiting: "It is put off, and will be tried again.",
  issued: "The chain is ready.",
  failed: "No certificate was issued. Submit the CSR again once the cause is mended.",
};

function waitFor(order: Order | undefined): number | undefined {
  if (order?.status === "failed" || (order?.status === "issued" && order.revocation?.status !== "pending"))
    return undefined;
  return order?.error ? 10 * SECOND : order?.manual_records?.length ? 2 * SECOND : SECOND;
}

export function OrderPage({ id }: { id: string }) {
  const path = at`api/v1/orders/${id}`;
  const order = useResource<Order>(path, { everyMs: waitFor });
  const { names: [name] = [], certificate, revocation } = order.data ?? {};
  const actions = certificate && (
    <>
      <Button
        class="primary"
        label="Download the chain"
        onClick={() => download(`${path}/chain`, `${name?.replace("*", "_")}.pem`)}
      />
      {may("revokeOrder") && !revocation && (
        <FormButton
          danger
          label="Revoke"
          title={`Revoke the certificate of ${name}`}
          onSubmit={({ text }) => change("POST", `${path}/revoke`, { reason: text("reason") })}
        >
          <p>Whatever serves it will be serving a revoked certificate. A revocation cannot be undone.</p>
          <RevocationReason />
        </FormButton>
      )}
    </>
  );
  return (
    <Page title={name ?? "Order"} parent={{ href: "#/certificates", label: "Certificates" }} actions={actions}>
      <Loaded from={order}>{(known) => <Progress order={known} />}</Loaded>
    </Page>
  );
}

function Progress({ order }: { order: Order }) {
  const { status, error, certificate, revocation } = order;
  return (
    <Panel title="Order" note={order.id}>
      <div class="body stack">
        <p role="status">
          <Badge status={statusOf(order)} /> {!revocation && MEANINGS[status]}
        </p>
        <ManualRecords records={order.manual_records} />
        {error && (
          <Notice tone={status === "failed" ? "bad" : "warn"}>
            <Cause {...error} />
          </Notice>
        )}
        <Facts
          of={{
            Names: order.names.join(", "),
            Policy: order.policy,
            CA: order.certificate_authority,
            Key: order.key_type,
            Device: order.device,
            Requested: (
              <>
                <When at={order.created_at} as="exact" /> by {order.requested_by}
              </>
            ),
            Expires: certificate && <When at={certificate.not_after} as="date" />,
            "SHA-256": certificate && <code>{certificate.fingerprint}</code>,
            Revocation:
              revocation &&
              `${words(revocation.reason)}; ${revocation.status === "pending" ? "not yet confirmed" : "confirmed"} by the CA`,
          }}
        />
      </div>
    </Panel>
  );
}
