import { useEffect, useState } from "preact/hooks";
import type { Asset, FleetDetail, Hold, Job } from "../../../api/replies.js";
import { useList, useResource } from "../../client/resource.js";
import { SECOND, words } from "../../format.js";
import { at, withQuery } from "../../location.js";
import { Badge } from "../../parts/badge.js";
import { isUnderWay, JobProgress, useJob } from "../../parts/job.js";
import { Facts, Page, Panel } from "../../parts/page.js";
import { Failure, Loaded } from "../../parts/states.js";
import { may } from "../../rights.js";
import { Results } from "../job.js";
import { Actions } from "./actions.js";
import { Chain } from "./chain.js";
import { Delegations } from "./delegations.js";
import { Doctor } from "./doctor.js";
import { History } from "./history.js";
import { Renewal, Troubles } from "./renewal.js";

const WATCH = { everyMs: 15 * SECOND };

export function AssetPage({ id: name }: { id: string }) {
  const asset = useResource<Asset>(at`api/v1/assets/${name}`, WATCH);
  const verdict = useResource<FleetDetail>(at`api/v1/fleet/${name}`, WATCH);
  const hold = useResource<Hold>(may("status") ? at`api/v1/devices/${name}/hold` : undefined, WATCH);
  const { job, follow } = useLatestJob(name);
  const { data: known } = asset;
  const note = verdict.data && (
    <div class="row">
      <Badge status={verdict.data.state} />
      {hold.data?.held && <Badge status="held" />}
      {[known?.host_platform, known?.data_center].filter(Boolean).join(" · ")}
    </div>
  );
  const actions = known && <Actions asset={known} hold={hold} onJob={follow} />;
  return (
    <Page title={name} parent={{ href: "#/assets", label: "Assets" }} note={note} actions={actions}>
      {(job.data || job.error) && (
        <Panel title={job.data ? `${words(job.data.type)}: progress` : "Progress"}>
          <Loaded from={job}>
            {(running) => (
              <>
                <JobProgress job={running} />
                {running.type === "check" && !isUnderWay(running) && <Results job={running} />}
              </>
            )}
          </Loaded>
        </Panel>
      )}
      <Loaded from={asset}>
        {(stored) => (
          <>
            {hold.error && (
              <Failure error={hold.error} onRetry={hold.reload}>
                <strong>Whether it is held could not be read.</strong>
              </Failure>
            )}
            <Troubles asset={stored} verdict={verdict.data} hold={hold.data} told={job.data?.outcome?.error?.message} />
            <div class="columns">
              <Chain asset={stored} />
              <div class="stack wide">
                <Renewal asset={stored} verdict={verdict} />
                <Settings asset={stored} />
              </div>
            </div>
            <Delegations name={stored.system_name} />
            <Doctor name={stored.system_name} />
            <History name={stored.system_name} />
          </>
        )}
      </Loaded>
    </Page>
  );
}

/** The job that was started here, or one that is found to be under way, as after a reload. */
function useLatestJob(name: string) {
  const [id, follow] = useState<string>();
  const recent = useList<Job>(withQuery("api/v1/jobs", { asset: name }), { size: 5, ...WATCH });
  const found = recent.data?.find((job) => isUnderWay(job) && job.type !== "doctor" && job.assets.length === 1)?.id;
  useEffect(() => {
    if (found) follow(found);
  }, [found]);
  return { job: useJob(id), follow };
}

function Settings({ asset }: { asset: Asset }) {
  return (
    <Panel title="Settings">
      <div class="body">
        <Facts
          of={{
            Names: [...new Set([asset.common_name, ...asset.subject_alternative_name])].join(", "),
            Platform: [asset.host_platform, asset.os_version, asset.device_model].filter(Boolean).join(" "),
            Profile: asset.profile,
            Address: asset.address ?? asset.system_name,
            "Verify address": asset.verify_address,
            Binding: asset.binding,
            Group: asset.group,
            "Key type": asset.key_type,
            "IP address": asset.ip_address,
            "Device trust": asset.certificate_validation === "False" && "Not checked until it is rotated",
          }}
        />
      </div>
    </Panel>
  );
}
