import type { FleetRow, ManualRecord, Overview, Run, Zone } from "../../../api/replies.js";
import { useResource } from "../../client/resource.js";
import { DAY, number, SECOND } from "../../format.js";
import { withQuery } from "../../location.js";
import { AssetLink } from "../../parts/asset-link.js";
import { Badge, labelOf, toneOf } from "../../parts/badge.js";
import { ManualRecords } from "../../parts/manual-records.js";
import { Panel } from "../../parts/page.js";
import { Cause, Failure, Notice } from "../../parts/states.js";
import { Table } from "../../parts/table.js";
import { When } from "../../parts/time.js";
import { may } from "../../rights.js";
import { Expiry } from "../assets/expiry.js";

const MOST_SHOWN = 5;

export function Attention({ fleet: { attention, states } }: { fleet: Overview }) {
  const watch = { everyMs: 30 * SECOND };
  const whole = (path: string) => (may("readAll") ? path : undefined);
  const zones = useResource<Zone[]>(whole("api/v1/dns/zones"), watch);
  const records = useResource<ManualRecord[]>(whole("api/v1/dns/manual-records"), { everyMs: 10 * SECOND });
  const runs = useResource<Run[]>(whole("api/v1/runs?limit=50"), watch);
  const failing = zones.data?.filter(({ status }) => status === "failing") ?? [];
  const run = runs.data?.find(({ topic }) => topic === "run");
  const broken = run?.problem && Date.parse(run.finished_at) > Date.now() - 7 * DAY ? run : undefined;
  const unread = [zones, records, runs].find(({ error }) => error);
  const known = !may("readAll") || [zones, records, runs].every(({ data, error }) => data && !error);
  const total = attention.total + failing.length + (records.data?.length ?? 0) + (broken ? 1 : 0);

  const groups = byCause(attention.items).slice(0, MOST_SHOWN);
  const tally = Object.entries(states).flatMap(([state, count]) =>
    count === 0 ? (
      []
    ) : (
      <a key={state} class={`badge ${toneOf(state)}`} href={withQuery("#/assets", { state })}>
        {labelOf(state)} <b>{number(count)}</b>
      </a>
    ),
  );
  return (
    <Panel title="Needs a person today" note={total > 0 && number(total)} actions={tally}>
      {unread && <Failure error={unread.error} onRetry={unread.reload} />}
      {total === 0 && !unread && (
        <p class="all-well">{known ? "Nothing needs a person today." : "No asset needs a person."}</p>
      )}
      <ManualRecords records={records.data} />
      {broken?.problem && (
        <Notice tone="bad">
          <div>
            <strong>
              The last run failed <When at={broken.finished_at} />.
            </strong>
            <Cause {...broken.problem} />
          </div>
        </Notice>
      )}
      {failing.map(({ name, last_error }) => (
        <Notice key={name} tone="bad">
          <div>
            <strong>
              The zone <a href="#/dns">{name}</a> is failing.
            </strong>
            {last_error && <Cause {...last_error} />}
          </div>
        </Notice>
      ))}
      {groups.length > 0 && <Troubled groups={groups} partial={attention.total > attention.items.length} />}
      {attention.total > groups.length && (
        <div class="panel-foot">
          <a href="#/assets?state=attention">All {number(attention.total)} assets that need a person</a>
        </div>
      )}
    </Panel>
  );
}

type Group = FleetRow & { alike: number };

/** One fault of many assets takes one row, that of the most urgent, so that it hides no other. */
function byCause(rows: readonly FleetRow[]): Group[] {
  const groups = new Map<string, Group>();
  for (const row of rows) {
    const key = `${row.state} ${row.problem?.message ?? row.reason}`;
    const known = groups.get(key);
    if (known) known.alike++;
    else groups.set(key, { ...row, alike: 0 });
  }
  return [...groups.values()];
}

function Troubled({ groups, partial }: { groups: readonly Group[]; partial: boolean }) {
  const names = ({ system_name, alike }: Group) => (
    <>
      <AssetLink name={system_name} />
      {alike > 0 && (
        <small>
          and {partial && "at least "}
          {number(alike)} more
        </small>
      )}
    </>
  );
  return (
    <Table
      label="Assets that need a person"
      rows={groups}
      keyOf={({ system_name }) => system_name}
      columns={[
        { label: "Asset", kind: "name", cell: names },
        { label: "State", cell: ({ state }) => <Badge status={state} /> },
        { label: "Expires", cell: (row) => <Expiry of={row} /> },
        {
          label: "Cause",
          kind: "text",
          cell: ({ problem, reason }) => <Cause {...(problem ?? { message: reason })} />,
        },
      ]}
    />
  );
}
