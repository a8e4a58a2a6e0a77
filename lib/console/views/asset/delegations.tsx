import type { Delegation } from "../../../api/replies.js";
import { useResource } from "../../client/resource.js";
import { MINUTE, SECOND } from "../../format.js";
import { withQuery } from "../../location.js";
import { Badge } from "../../parts/badge.js";
import { Copyable } from "../../parts/copy.js";
import { Panel } from "../../parts/page.js";
import { Loaded } from "../../parts/states.js";
import { Table } from "../../parts/table.js";

const isWanted = ({ status }: Delegation) => status === "missing" || status === "wrong";

export function Delegations({ name }: { name: string }) {
  const records = useResource<Delegation[]>(withQuery("api/v1/delegations", { system_name: name }), {
    everyMs: (known) => (known?.some(isWanted) ? Math.max(3, known.length / 2) * SECOND : MINUTE),
  });
  const note = records.data?.some(isWanted) && "Create these as CNAME records. Their status is kept up to date.";
  return (
    <Panel title="Delegation" note={note}>
      <Loaded from={records}>
        {(rows) => (
          <Table
            label="Delegation records"
            rows={rows}
            keyOf={({ record }) => record}
            columns={[
              { label: "Status", cell: ({ status }) => <Badge status={status} /> },
              { label: "Record", kind: "text", cell: ({ record }) => <Copyable text={`${record}.`} what={record} /> },
              {
                label: "CNAME to",
                kind: "text",
                cell: ({ status, target }) =>
                  status === "direct" ? (
                    "None is needed: it is in a configured zone."
                  ) : (
                    <Copyable text={`${target}.`} what={target} />
                  ),
              },
            ]}
          />
        )}
      </Loaded>
    </Panel>
  );
}
