import { useState } from "preact/hooks";
import type { FleetPage, FleetRow } from "../../../api/replies.js";
import { download } from "../../client/download.js";
import { useResource } from "../../client/resource.js";
import { counted, number, SECOND } from "../../format.js";
import { changeQuery, type Query, withQuery } from "../../location.js";
import { AssetLink } from "../../parts/asset-link.js";
import { Badge } from "../../parts/badge.js";
import { Button } from "../../parts/button.js";
import { Page } from "../../parts/page.js";
import { Empty, Loaded } from "../../parts/states.js";
import { type Column, Table } from "../../parts/table.js";
import { When } from "../../parts/time.js";
import { may } from "../../rights.js";
import { Expiry } from "./expiry.js";
import { FILTERS, Filters } from "./filters.js";
import { NoAssets } from "./no-assets.js";
import { Selection } from "./selection.js";

const PAGE_SIZE = 50;

export function Assets({ query }: { query: Query }) {
  const page = /^[1-9]\d{0,6}$/.test(query.page ?? "") ? Number(query.page) : 1;
  const asked = Object.fromEntries([...FILTERS, "sort", "order"].map((key) => [key, query[key]]));
  const path = withQuery("api/v1/fleet", {
    ...asked,
    offset: String((page - 1) * PAGE_SIZE),
    limit: String(PAGE_SIZE),
  });
  const fleet = useResource<FleetPage>(path, { keep: true, everyMs: 30 * SECOND });
  const [picked, setPicked] = useState<readonly FleetRow[]>([]);
  const filtered = FILTERS.some((key) => query[key]);
  const actions = (
    <>
      <Button label="Export all" onClick={() => download("api/v1/inventory/export", "inventory.csv")} />
      {may("write") && (
        <>
          <a class="button" href="#/import">
            Import
          </a>
          <a class="button primary" href="#/add-asset">
            Add an asset
          </a>
        </>
      )}
    </>
  );
  const total = fleet.data?.total;
  const note = (
    <span role="status">{total === undefined ? "\u00a0" : counted(total, filtered ? "matching asset" : "asset")}</span>
  );
  return (
    <Page title="Assets" note={note} actions={actions}>
      <div class="panel" aria-busy={fleet.loading}>
        <Filters query={query} />
        {picked.length > 0 && <Selection rows={picked} shown={fleet.data?.items ?? []} onChange={setPicked} />}
        <Loaded from={fleet}>
          {({ items, total }) =>
            items.length > 0 ? (
              <>
                <Rows rows={items} query={query} picked={picked} onPick={setPicked} />
                <Pager page={page} total={total} />
              </>
            ) : filtered || total > 0 ? (
              <Empty title="No asset matches.">
                <a href="#/assets">Show all assets</a>
              </Empty>
            ) : (
              <NoAssets />
            )
          }
        </Loaded>
      </div>
    </Page>
  );
}

interface RowsProps {
  readonly rows: readonly FleetRow[];
  readonly query: Query;
  readonly picked: readonly FleetRow[];
  readonly onPick: (rows: readonly FleetRow[]) => void;
}

function Rows({ rows, query: { sort = "expires", order }, picked, onPick }: RowsProps) {
  const box = (label: string, these: readonly FleetRow[]) => {
    const others = picked.filter((row) => !these.some(({ system_name }) => system_name === row.system_name));
    const checked = picked.length - others.length === these.length;
    const toggle = () => onPick(checked ? others : [...others, ...these]);
    return <input type="checkbox" aria-label={label} checked={checked} onChange={toggle} />;
  };
  const sortable = (key: string, column: Column<FleetRow>): Column<FleetRow> => {
    const sorted = sort !== key ? undefined : order === "desc" ? "descending" : "ascending";
    const resort = () =>
      changeQuery({ sort: key, order: sorted === "ascending" ? "desc" : undefined, page: undefined });
    const head = (
      <button type="button" class="sort" onClick={resort}>
        {column.label}
      </button>
    );
    return { ...column, sorted, head };
  };
  return (
    <Table
      label="Assets"
      rows={rows}
      keyOf={({ system_name }) => system_name}
      columns={[
        (may("write") || may("rotate")) && {
          label: "Select",
          kind: "pick",
          head: box("Select all on this page", rows),
          cell: (row) => box(`Select ${row.system_name}`, [row]),
        },
        sortable("system_name", { label: "Name", kind: "name", cell: (row) => <AssetLink name={row.system_name} /> }),
        sortable("state", { label: "State", cell: ({ state }) => <Badge status={state} /> }),
        sortable("expires", { label: "Expires", cell: (row) => <Expiry of={row} /> }),
        sortable("renews_at", {
          label: "Renews",
          kind: "extra",
          cell: ({ renews_at, state }) => (renews_at ? <When at={renews_at} /> : state === "due" && "next run"),
        }),
        sortable("host_platform", { label: "Platform", kind: "extra", cell: (row) => row.host_platform }),
        sortable("certificate_authority", { label: "CA", kind: "extra", cell: (row) => row.certificate_authority }),
        {
          label: "Data center",
          kind: "extra",
          cell: ({ data_center }) => (
            <span class="clipped" title={data_center}>
              {data_center}
            </span>
          ),
        },
      ]}
    />
  );
}

function Pager({ page, total }: { page: number; total: number }) {
  const last = Math.ceil(total / PAGE_SIZE);
  const to = (label: string, target: number) => {
    const off = target < 1 || target > last || target === page;
    const turn = () => off || changeQuery({ page: target === 1 ? undefined : String(target) });
    return (
      <button type="button" class="small" aria-disabled={off} onClick={turn}>
        {label}
      </button>
    );
  };
  if (last <= 1) return null;
  return (
    <nav class="panel-foot" aria-label="Pages">
      <span class="muted">
        {number((page - 1) * PAGE_SIZE + 1)} to {number(Math.min(total, page * PAGE_SIZE))} of {number(total)}
      </span>
      {to("First", 1)}
      {to("Previous", page - 1)}
      {to("Next", page + 1)}
      {to("Last", last)}
    </nav>
  );
}
