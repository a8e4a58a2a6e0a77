import type { Overview } from "../../../api/replies.js";
import { useResource } from "../../client/resource.js";
import { counted, number, SECOND } from "../../format.js";
import { withQuery } from "../../location.js";
import { Page, Panel } from "../../parts/page.js";
import { Loaded } from "../../parts/states.js";
import { When } from "../../parts/time.js";
import { may } from "../../rights.js";
import { NoAssets } from "../assets/no-assets.js";
import { Attention } from "./attention.js";
import { ExpiryChart } from "./expiry-chart.js";
import { RecentRuns } from "./recent-runs.js";

const MOST_SHARES = 7;

export function OverviewPage() {
  const overview = useResource<Overview>("api/v1/overview", { everyMs: 30 * SECOND });
  const { data } = overview;
  const note = data && (
    <>
      {counted(data.total, "asset")}, as of <When at={data.as_of} as="exact" />
    </>
  );
  return (
    <Page title="Overview" note={note}>
      <Loaded from={overview}>
        {(fleet) => (
          <>
            <Attention fleet={fleet} />
            {fleet.total === 0 ? (
              <Panel title="Fleet">
                <NoAssets />
              </Panel>
            ) : (
              <>
                <ExpiryChart expiries={fleet.expiries} />
                <div class="columns thirds">
                  <Shares title="By platform" filter="host_platform" shares={fleet.platforms} />
                  <Shares title="By CA" filter="certificate_authority" shares={fleet.authorities} />
                  {may("readAll") && <RecentRuns />}
                </div>
              </>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Shares({ title, filter, shares }: { title: string; filter: string; shares: Overview["platforms"] }) {
  const largest = shares[0]?.count ?? 1;
  const rest = shares.slice(MOST_SHARES).reduce((sum, { count }) => sum + count, 0);
  return (
    <Panel title={title}>
      <ul class="shares body">
        {shares.slice(0, MOST_SHARES).map(({ name, count }) => (
          <li key={name}>
            <a href={withQuery("#/assets", { [filter]: name })}>{name}</a>
            <span>{number(count)}</span>
            <span class="meter">
              <i style={{ width: `${(100 * count) / largest}%` }} />
            </span>
          </li>
        ))}
        {rest > 0 && (
          <li class="muted">
            <span>{counted(shares.length - MOST_SHARES, "other")}</span>
            <span>{number(rest)}</span>
          </li>
        )}
      </ul>
    </Panel>
  );
}
