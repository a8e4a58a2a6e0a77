import type { Authority } from "../../../api/replies.js";
import { useResource } from "../../client/resource.js";
import { counted, HOUR, number, SECOND, spanOf } from "../../format.js";
import { Panel } from "../../parts/page.js";
import { Cause, Empty, Loaded, Notice } from "../../parts/states.js";
import { Table } from "../../parts/table.js";
import { When } from "../../parts/time.js";

const MOST_BUDGETS = 6;
const LOW_SHARE = 0.2;

export function Authorities() {
  const authorities = useResource<Authority[]>("api/v1/certificate-authorities", { everyMs: 30 * SECOND });
  return (
    <Panel title="Certificate authorities">
      <Loaded from={authorities}>
        {(rows) =>
          rows.length === 0 ? (
            <Empty title="No CA is configured." />
          ) : (
            <Table
              label="Certificate authorities"
              rows={rows}
              keyOf={({ name }) => name}
              columns={[
                { label: "CA", kind: "name", cell: ({ name }) => name },
                { label: "Directory", kind: "text", cell: ({ directory }) => <code>{directory}</code> },
                { label: "Falls back to", cell: ({ fallback }) => fallback.join(", ") },
                { label: "Remaining budget", kind: "text", cell: (authority) => <Budget of={authority} /> },
              ]}
            />
          )
        }
      </Loaded>
    </Panel>
  );
}

function Budget({ of: { budgets, wait, outage } }: { of: Authority }) {
  return (
    <div class="stack">
      {outage && (
        <Notice tone="bad">
          <Cause {...outage} />
        </Notice>
      )}
      {wait && (
        <Notice tone="warn">
          <p>
            It asked not to be tried before <When at={wait.until} as="exact" />: {wait.message}
          </p>
        </Notice>
      )}
      {budgets.length === 0 ? (
        <span class="muted">No limit is set.</span>
      ) : (
        <ul class="shares">
          {budgets.slice(0, MOST_BUDGETS).map(({ what, limit, remaining, hours }) => (
            <li key={what}>
              <span>{what}</span>
              <span>
                {number(remaining)} of {number(limit)} <span class="muted">per {spanOf(hours * HOUR)}</span>
              </span>
              <span class="meter">
                <i
                  class={remaining < limit * LOW_SHARE ? "warn" : undefined}
                  style={{ width: `${(100 * remaining) / limit}%` }}
                />
              </span>
            </li>
          ))}
        </ul>
      )}
      {budgets.length > MOST_BUDGETS && (
        <small>And {counted(budgets.length - MOST_BUDGETS, "other")}, with more left.</small>
      )}
    </div>
  );
}
