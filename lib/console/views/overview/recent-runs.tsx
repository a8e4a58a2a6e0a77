import type { Run } from "../../../api/replies.js";
import { useResource } from "../../client/resource.js";
import { number, SECOND, words } from "../../format.js";
import { Badge } from "../../parts/badge.js";
import { Panel } from "../../parts/page.js";
import { Empty, Loaded } from "../../parts/states.js";
import { Table } from "../../parts/table.js";
import { When } from "../../parts/time.js";

function summaryOf({ topic, counts, problem }: Run): string {
  const names = topic === "check" ? { skipped: "well", failed: "drifted" } : { skipped: "not due", failed: "failed" };
  const parts = [
    [counts.rotated, "rotated"],
    [counts.failed, names.failed],
    [counts.deferred, "deferred"],
    [counts.skipped, names.skipped],
  ] as const;
  const told = parts.flatMap(([count, what]) => (count > 0 ? `${number(count)} ${what}` : []));
  return problem?.message ?? (told.join(", ") || "Nothing to do");
}

function statusOf({ problem, counts }: Run): string {
  if (problem || counts.failed > 0) return "failed";
  return counts.deferred > 0 && counts.rotated === 0 ? "deferred" : "ok";
}

export function RecentRuns() {
  const runs = useResource<Run[]>("api/v1/runs?limit=5", { everyMs: 30 * SECOND });
  return (
    <Panel title="Recent runs">
      <Loaded from={runs}>
        {(rows) =>
          rows.length === 0 ? (
            <Empty title="Nothing has run in the last 30 days.">
              Schedule <code>certwheel run</code>, or give <code>serve</code> a <code>--schedule</code>.
            </Empty>
          ) : (
            <Table
              label="Runs"
              rows={rows}
              keyOf={({ id, topic }) => `${id} ${topic}`}
              columns={[
                { label: "Ended", kind: "name", cell: ({ finished_at }) => <When at={finished_at} /> },
                { label: "What", cell: ({ topic, by }) => `${words(topic)} by ${by}` },
                { label: "Result", cell: (run) => <Badge status={statusOf(run)} /> },
                { label: "Assets", kind: "text", cell: summaryOf },
              ]}
            />
          )
        }
      </Loaded>
    </Panel>
  );
}
