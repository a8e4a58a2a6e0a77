import type { AuditEvent } from "../../api/replies.js";
import { pagesOf } from "../client/api.js";
import { save } from "../client/download.js";
import { useList } from "../client/resource.js";
import { DAY, number } from "../format.js";
import { type Query, withQuery } from "../location.js";
import { Badge } from "../parts/badge.js";
import { Button } from "../parts/button.js";
import { DialogButton } from "../parts/dialog.js";
import { ClearFilters, TextFilter } from "../parts/filter.js";
import { Facts, Page } from "../parts/page.js";
import { Empty, Listed } from "../parts/states.js";
import { Table } from "../parts/table.js";
import { When } from "../parts/time.js";

const PATH = "api/v1/audit-logs";
const FILTERS = ["actor", "action", "resource", "since", "through"];

/** The API's `until` leaves out its own day. */
function filtersOf({ actor, action, resource, since, through }: Query): Query {
  const end = Date.parse(through ?? "") + DAY;
  return { actor, action, resource, since, until: Number.isNaN(end) ? through : new Date(end).toISOString() };
}

/** Every page, as one file. */
async function exportLog(format: "csv" | "json", filters: Query): Promise<void> {
  const pages: string[] = [];
  for await (const page of pagesOf(withQuery(`${PATH}/export`, { ...filters, format }))) pages.push(await page.text());
  const parts =
    format === "csv"
      ? pages.map((page, index) => (index === 0 ? page : page.slice(page.indexOf("\n") + 1)))
      : [JSON.stringify(pages.flatMap((page) => JSON.parse(page)))];
  save(`audit-log.${format}`, parts);
}

export function Audit({ query }: { query: Query }) {
  const filters = filtersOf(query);
  const events = useList<AuditEvent>(withQuery(PATH, filters), {
    size: 50,
    itemsOf: async (page) => (await page.json()).events,
  });
  const actions = (
    <>
      <Button label="Export CSV" onClick={() => exportLog("csv", filters)} />
      <Button label="Export JSON" onClick={() => exportLog("json", filters)} />
    </>
  );
  return (
    <Page title="Audit log" note="Newest first. An export holds all that the filters match." actions={actions}>
      <div class="panel">
        <search class="filters">
          <TextFilter name="actor" label="Actor" placeholder="The exact name" query={query} />
          <TextFilter name="action" label="Action" placeholder="asset, or asset.rotate" query={query} />
          <TextFilter name="resource" label="Resource" placeholder="The exact name" query={query} />
          <TextFilter name="since" label="From" type="date" query={query} />
          <TextFilter name="through" label="To" type="date" query={query} />
          <ClearFilters names={FILTERS} query={query} />
        </search>
        <Listed from={events} empty={<Empty title="No event matches." />}>
          {(rows) => (
            <Table
              label="Events"
              rows={rows}
              keyOf={({ id }) => id}
              columns={[
                { label: "Time", kind: "name", cell: ({ time }) => <When at={time} as="exact" /> },
                { label: "Actor", cell: ({ actor }) => actor.name },
                { label: "Action", cell: ({ action }) => <code>{action}</code> },
                { label: "Outcome", cell: ({ outcome }) => <Badge status={outcome} /> },
                { label: "Resource", kind: "text", cell: resourceOf },
                { label: "Details", kind: "actions", cell: (event) => <Details event={event} /> },
              ]}
            />
          )}
        </Listed>
      </div>
    </Page>
  );
}

const resourceOf = ({ resource, resource_count }: AuditEvent) =>
  resource_count ? `${resource} (${number(resource_count)})` : resource;

function Details({ event }: { event: AuditEvent }) {
  const { id, time, actor, action, outcome, resources, details } = event;
  return (
    <DialogButton class="small" label="Details" about={`of ${action} at ${time}`} title={action}>
      {(close) => (
        <div class="stack">
          <Facts
            of={{
              Time: <When at={time} as="exact" />,
              Actor: `${actor.name}, by ${actor.via}${actor.from ? ` from ${actor.from}` : ""}`,
              Outcome: <Badge status={outcome} />,
              Resource: resources?.join(", ") || resourceOf(event),
              Id: <code>{id}</code>,
              ...details,
            }}
          />
          <div class="row buttons">
            <button type="button" onClick={close}>
              Close
            </button>
          </div>
        </div>
      )}
    </DialogButton>
  );
}
