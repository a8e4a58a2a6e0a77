import type { Job, JobResult } from "../../api/replies.js";
import { useList } from "../client/resource.js";
import { counted, number, SECOND, words } from "../format.js";
import { at } from "../location.js";
import { AssetLink } from "../parts/asset-link.js";
import { Badge, labelOf } from "../parts/badge.js";
import { Findings } from "../parts/findings.js";
import { isUnderWay, JobProgress, Undone, useJob } from "../parts/job.js";
import { Page, Panel } from "../parts/page.js";
import { Cause, Empty, Listed, Loaded } from "../parts/states.js";
import { Table } from "../parts/table.js";
import { When } from "../parts/time.js";

export function JobPage({ id }: { id: string }) {
  const job = useJob(id);
  const { type, assets = [] } = job.data ?? {};
  const title = type ? `${words(type)}: ${assets.length > 0 ? counted(assets.length, "asset") : "all assets"}` : "Job";
  return (
    <Page title={title} note={id} parent={{ href: "#/assets", label: "Assets" }}>
      <Loaded from={job}>
        {(known) => (
          <>
            <Panel title="Progress">
              <JobProgress job={known} />
            </Panel>
            <Panel title="Results">
              <Results job={known} />
            </Panel>
          </>
        )}
      </Loaded>
    </Page>
  );
}

/** `without`: the assets whose findings are left out. */
export function Results({ job, without = [] }: { job: Job; without?: readonly string[] }) {
  const waiting = isUnderWay(job);
  const results = useList<JobResult>(at`api/v1/jobs/${job.id}/results`, {
    size: 1000,
    ...(waiting && { everyMs: 2 * SECOND }),
  });
  return (
    <Listed from={results} empty={<Empty title={waiting ? "No results yet." : "It left no results."} />}>
      {(rows) =>
        job.type === "doctor" ? (
          <Findings results={rows.filter((row) => !("subject" in row && without.includes(row.subject)))} />
        ) : (
          <Outcomes rows={rows.filter((row) => "system_name" in row)} />
        )
      }
    </Listed>
  );
}

type Outcome = Extract<JobResult, { system_name: string }>;

function Outcomes({ rows }: { rows: readonly Outcome[] }) {
  const troubleFirst = rows.toSorted((a, b) => Number(isTrouble(b)) - Number(isTrouble(a)));
  const counts = new Map<string, number>();
  for (const { status } of troubleFirst) counts.set(status, (counts.get(status) ?? 0) + 1);
  return (
    <>
      <p class="body">{[...counts].map(([status, count]) => `${labelOf(status)}: ${number(count)}`).join(" · ")}</p>
      <Table
        label="Outcomes"
        rows={troubleFirst}
        keyOf={({ system_name }) => system_name}
        columns={[
          { label: "Asset", kind: "name", cell: ({ system_name }) => <AssetLink name={system_name} /> },
          { label: "Result", cell: ({ status }) => <Badge status={status} /> },
          { label: "Expires", cell: ({ expires }) => expires && <When at={expires} as="date" /> },
          { label: "Details", kind: "text", cell: (row) => <Details of={row} /> },
        ]}
      />
    </>
  );
}

const isTrouble = ({ status }: Outcome) => status === "failed" || status === "drift";

function Details({ of: row }: { of: Outcome }) {
  const notes =
    "drift" in row ? row.drift.map(({ message }) => message) : [row.reason ?? [], row.warnings ?? []].flat();
  return (
    <>
      {row.error && <Cause {...row.error} />}
      {"rollback" in row && <Undone rollback={row.rollback} />}
      {notes.map((note) => (
        <p key={note}>{note}</p>
      ))}
    </>
  );
}
