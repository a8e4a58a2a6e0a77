import { useState } from "preact/hooks";
import type { Zone } from "../../../api/replies.js";
import { change, jobIdOf } from "../../client/api.js";
import { useResource } from "../../client/resource.js";
import { SECOND } from "../../format.js";
import { at } from "../../location.js";
import { Badge } from "../../parts/badge.js";
import { Button } from "../../parts/button.js";
import { JobProgress, useJob } from "../../parts/job.js";
import { Panel } from "../../parts/page.js";
import { Cause, Empty, Loaded } from "../../parts/states.js";
import { Table } from "../../parts/table.js";
import { When } from "../../parts/time.js";
import { may } from "../../rights.js";

export function Zones() {
  const zones = useResource<Zone[]>("api/v1/dns/zones", { everyMs: 30 * SECOND });
  const [test, setTest] = useState<{ zone: string; id: string | undefined }>();
  const job = useJob(test?.id);
  async function start({ name, provider }: Zone) {
    const reply = await change("POST", at`api/v1/dns/zones/${name}/test`, { attended: provider === "manual" });
    setTest({ zone: name, id: jobIdOf(reply) });
  }
  return (
    <>
      <Panel title="Zones" note="Where challenge values are written.">
        <Loaded from={zones}>
          {(rows) =>
            rows.length === 0 ? (
              <Empty title="No zone is configured, so no name can be proved." />
            ) : (
              <Table
                label="Zones"
                rows={rows}
                keyOf={({ name }) => name}
                columns={[
                  { label: "Zone", kind: "name", cell: ({ name }) => name },
                  { label: "Health", cell: ({ status }) => <Badge status={status} /> },
                  { label: "Provider", cell: ({ provider }) => provider },
                  {
                    label: "Last success",
                    cell: ({ last_success }) => (last_success ? <When at={last_success} /> : "Never"),
                  },
                  { label: "Last error", kind: "text", cell: (zone) => <LastError zone={zone} /> },
                  may("writeAll") && {
                    label: "Actions",
                    kind: "actions",
                    cell: (zone) => <Button class="small" label="Test" about={zone.name} onClick={() => start(zone)} />,
                  },
                ]}
              />
            )
          }
        </Loaded>
      </Panel>
      {test && (
        <Panel title={`Test of ${test.zone}`}>
          <Loaded from={job}>{(known) => <JobProgress job={known} />}</Loaded>
        </Panel>
      )}
    </>
  );
}

function LastError({ zone: { last_error, status } }: { zone: Zone }) {
  if (!last_error) return null;
  return (
    <>
      <Cause message={last_error.message} fix={status === "failing" ? last_error.fix : undefined} />
      <small>
        <When at={last_error.at} />
      </small>
    </>
  );
}
