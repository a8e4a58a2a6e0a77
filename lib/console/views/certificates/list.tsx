import type { Order } from "../../../api/replies.js";
import { useList } from "../../client/resource.js";
import { SECOND } from "../../format.js";
import { at } from "../../location.js";
import { Badge } from "../../parts/badge.js";
import { Page } from "../../parts/page.js";
import { Empty, Listed } from "../../parts/states.js";
import { Table } from "../../parts/table.js";
import { When } from "../../parts/time.js";
import { may } from "../../rights.js";

export const statusOf = ({ status, revocation }: Order) => (revocation?.status === "revoked" ? "revoked" : status);

export function Certificates() {
  const orders = useList<Order>("api/v1/orders?sort=newest", { size: 50, everyMs: 15 * SECOND });
  const submit = may("sign") && (
    <a class="button primary" href="#/submit-csr">
      Submit a CSR
    </a>
  );
  const namesOf = ({ id, names }: Order) => {
    const text = names.length > 2 ? `${names[0]} and ${names.length - 1} more` : names.join(", ");
    return may("sign") ? <a href={at`#/certificates/${id}`}>{text}</a> : text;
  };
  return (
    <Page title="Certificates" note="CSRs that were signed under an issuance policy." actions={submit}>
      <div class="panel">
        <Listed from={orders} empty={<Empty title="No CSR has been submitted yet." />}>
          {(rows) => (
            <Table
              label="Orders"
              rows={rows}
              keyOf={({ id }) => id}
              columns={[
                { label: "Names", kind: "name", cell: namesOf },
                { label: "Status", cell: (order) => <Badge status={statusOf(order)} /> },
                {
                  label: "Expires",
                  cell: ({ certificate }) => certificate && <When at={certificate.not_after} as="date" />,
                },
                { label: "Policy", kind: "extra", cell: ({ policy }) => policy },
                { label: "Requested by", kind: "extra", cell: ({ requested_by }) => requested_by },
                { label: "Requested", cell: ({ created_at }) => <When at={created_at} /> },
              ]}
            />
          )}
        </Listed>
      </div>
    </Page>
  );
}
