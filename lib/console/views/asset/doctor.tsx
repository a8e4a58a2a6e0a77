import type { Job } from "../../../api/replies.js";
import { change } from "../../client/api.js";
import { useList } from "../../client/resource.js";
import { withQuery } from "../../location.js";
import { Button } from "../../parts/button.js";
import { isUnderWay, JobProgress, useJob } from "../../parts/job.js";
import { Panel } from "../../parts/page.js";
import { Empty, Loaded } from "../../parts/states.js";
import { When } from "../../parts/time.js";
import { may } from "../../rights.js";
import { Results } from "../job.js";

/** The last examination that named this asset. It logs in to the device, so opening the page starts none. */
export function Doctor({ name }: { name: string }) {
  const jobs = useList<Job>(withQuery("api/v1/jobs", { asset: name, type: "doctor" }), { size: 1 });
  const listed = jobs.data?.[0];
  const followed = useJob(isUnderWay(listed) ? listed?.id : undefined);
  const job = followed.data ?? listed;
  const run = may("write") && (
    <Button
      class="small"
      label="Run doctor"
      busy={isUnderWay(job)}
      onClick={() => change("POST", "api/v1/doctor", { assets: [name] })}
    />
  );
  return (
    <Panel title="Doctor" note={job?.finished_at && <When at={job.finished_at} />} actions={run}>
      <Loaded from={jobs}>
        {() =>
          !job ? (
            <Empty title="No findings yet.">
              The doctor checks the CA, DNS, CAA, login and rights, and changes nothing.
            </Empty>
          ) : isUnderWay(job) || job.error ? (
            <JobProgress job={job} />
          ) : (
            <Results job={job} without={job.assets.filter((other) => other !== name)} />
          )
        }
      </Loaded>
    </Panel>
  );
}
