import { useState } from "preact/hooks";
import type { Attempt } from "../../../api/replies.js";
import { useList } from "../../client/resource.js";
import { duration, SECOND, words } from "../../format.js";
import { at } from "../../location.js";
import { Badge } from "../../parts/badge.js";
import { Undone } from "../../parts/job.js";
import { Facts, Panel } from "../../parts/page.js";
import { Cause, Empty, Listed } from "../../parts/states.js";
import { When } from "../../parts/time.js";

export function History({ name }: { name: string }) {
  const attempts = useList<Attempt>(at`api/v1/assets/${name}/history`, { size: 10, everyMs: 15 * SECOND });
  return (
    <Panel title="History">
      <Listed from={attempts} empty={<Empty title="It has never been rotated." />}>
        {(rows) => rows.map((attempt, index) => <Entry key={attempt.id} attempt={attempt} latest={index === 0} />)}
      </Listed>
    </Panel>
  );
}

function Entry({ attempt, latest }: { attempt: Attempt; latest: boolean }) {
  const { status, started_at, finished_at, reason, error, rollback, revocation } = attempt;
  const [open, setOpen] = useState(latest);
  return (
    <details class="attempt" open={open} onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>
        <Badge status={status} />
        <When at={started_at} as="exact" />
        <span class="muted">{error ? `at ${error.stage}` : reason}</span>
        {revocation && <Badge status={revocation.status} />}
        <span class="muted end">{finished_at && duration(Date.parse(finished_at) - Date.parse(started_at))}</span>
      </summary>
      <div class="columns">
        <Stages attempt={attempt} />
        <div class="stack">
          {error && <Cause {...error} />}
          <Undone rollback={rollback} />
          <Facts
            of={{
              Reason: reason,
              CA: attempt.certificate_authority,
              Expires: attempt.expires && <When at={attempt.expires} as="date" />,
              "SHA-256": attempt.fingerprint && <code>{attempt.fingerprint}</code>,
              Warnings: attempt.warnings.join("\n"),
              Attempt: <code>{attempt.id}</code>,
            }}
          />
        </div>
      </div>
    </details>
  );
}

/** Each stage's bar starts where the one before ended. */
function Stages({ attempt: { stages, error } }: { attempt: Attempt }) {
  const sumOf = (some: typeof stages) => some.reduce((sum, { ms }) => sum + ms, 0);
  const share = (ms: number) => `${(100 * ms) / Math.max(1, sumOf(stages))}%`;
  if (stages.length === 0) return <p class="muted">No stage has ended.</p>;
  return (
    <ol class="waterfall" aria-label="Stages and their times">
      {stages.map(({ stage, ms }, index) => (
        <li key={index}>
          <span>{words(stage)}</span>
          <span class="meter">
            <i
              class={stage === error?.stage ? "bad" : undefined}
              style={{ marginLeft: share(sumOf(stages.slice(0, index))), width: share(ms) }}
            />
          </span>
          <span>{duration(ms)}</span>
        </li>
      ))}
    </ol>
  );
}
