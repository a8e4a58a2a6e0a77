import { useEffect, useRef } from "preact/hooks";
import type { Job } from "../../api/replies.js";
import { noteChange } from "../client/api.js";
import { type Resource, useResource } from "../client/resource.js";
import { duration, words } from "../format.js";
import { at } from "../location.js";
import { Badge } from "./badge.js";
import { ManualRecords } from "./manual-records.js";
import { Cause, Notice } from "./states.js";
import { When } from "./time.js";

export const isUnderWay = (job: Job | undefined) => job?.status === "queued" || job?.status === "running";

/** Follows a job to its end, and then has everything read again. */
export function useJob(id: string | undefined): Resource<Job> {
  const job = useResource<Job>(id && at`api/v1/jobs/${id}`, {
    everyMs: (known) => (known && !isUnderWay(known) ? undefined : known?.manual_records?.length ? 2000 : 500),
  });
  const told = useRef<string>(undefined);
  const ended = job.data && !isUnderWay(job.data) ? job.data.id : undefined;
  useEffect(() => {
    if (ended && told.current !== ended) noteChange();
    told.current = ended;
  }, [ended]);
  return job;
}

const STEPS = [
  { label: "Preflight", stages: ["route", "claim", "preflight"] },
  { label: "Key and CSR", stages: ["request"] },
  { label: "Issue", stages: ["issue"] },
  { label: "Install", stages: ["install"] },
  { label: "Switch and verify", stages: ["activate", "verify", "rollback"] },
  { label: "Record", stages: ["record", "cleanup"] },
];

/** Only an outcome that says `rotated` ticks off the last step. */
function Steps({ job: { stage, outcome } }: { job: Job }) {
  const last = outcome?.error?.stage ?? stage ?? "";
  const reached = outcome?.status === "rotated" ? STEPS.length : STEPS.findIndex(({ stages }) => stages.includes(last));
  const here = outcome?.error || stage === "rollback" ? "failed" : "current";
  return (
    <ol class="steps" aria-label="Stages">
      {STEPS.map(({ label }, index) => {
        const state = index < reached ? "done" : index === reached ? here : "ahead";
        return (
          <li key={label} class={state} aria-current={state === "current" ? "step" : undefined}>
            {label}
            <span class="unseen">: {state}</span>
          </li>
        );
      })}
    </ol>
  );
}

export function Undone({ rollback }: { rollback: NonNullable<Job["outcome"]>["rollback"] }) {
  if (!rollback) return null;
  const tone = rollback.status === "verified" ? "good" : rollback.status === "unverified" ? "warn" : "bad";
  return (
    <p>
      <span class={`badge ${tone}`}>Rollback {rollback.status}</span> {rollback.message}
    </p>
  );
}

export function JobProgress({ job }: { job: Job }) {
  const { type, assets, status, stage, outcome, error, warnings = [], seen_after_ms, counts } = job;
  const failure = outcome?.error ?? error;
  return (
    <div class="body stack">
      <p role="status">
        <Badge status={status} /> {stage && isUnderWay(job) && `${words(stage)}. `}
        {assets.length > 1 &&
          counts &&
          `${Object.values(counts).reduce((sum, count) => sum + count)} of ${assets.length} have ended. `}
        {outcome?.status === "rotated" && "A handshake showed the new certificate. "}
        {seen_after_ms !== undefined &&
          `A test value was written, seen after ${duration(seen_after_ms)}, and removed. `}
        {outcome?.reason?.replace(/; --force overrides that$/, ".")}{" "}
        <span class="muted">
          Started <When at={job.created_at} /> by {job.requested_by}.
        </span>
      </p>
      {type === "rotate" && assets.length === 1 && <Steps job={job} />}
      <ManualRecords records={job.manual_records} />
      {failure && (
        <Notice tone={status === "deferred" ? "warn" : "bad"}>
          <div class="stack">
            <Cause {...failure} />
            <Undone rollback={outcome?.rollback} />
          </div>
        </Notice>
      )}
      {[...warnings, ...(outcome?.warnings ?? [])].map((warning) => (
        <Notice key={warning} tone="warn">
          <p>{warning}</p>
        </Notice>
      ))}
    </div>
  );
}
