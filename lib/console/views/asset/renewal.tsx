import type { Asset, FleetDetail, Hold } from "../../../api/replies.js";
import { change } from "../../client/api.js";
import type { Resource } from "../../client/resource.js";
import { words } from "../../format.js";
import { at } from "../../location.js";
import { toneOf } from "../../parts/badge.js";
import { Button } from "../../parts/button.js";
import { Facts, Panel } from "../../parts/page.js";
import { Cause, Loaded, Notice } from "../../parts/states.js";
import { When } from "../../parts/time.js";
import { may } from "../../rights.js";
import { Expiry } from "../assets/expiry.js";

/** The pause that is in force, if any. */
export function pauseOf({ status }: Asset) {
  const until = status?.paused?.until;
  return until && Date.parse(until) <= Date.now() ? undefined : status?.paused;
}

export function Renewal({ asset, verdict }: { asset: Asset; verdict: Resource<FleetDetail> }) {
  const window = asset.status?.renewal?.window;
  const isNext = ({ state }: FleetDetail) => state === "due" || (state === "failing" && !pauseOf(asset));
  const checked = asset.status?.observed?.at;
  return (
    <Panel title="Renewal">
      <Loaded from={verdict}>
        {(row) => (
          <div class="body">
            <Facts
              of={{
                Expires: <Expiry of={row} />,
                Renews: row.renews_at ? <When at={row.renews_at} as="date" /> : isNext(row) && "At the next run",
                Why: row.reason,
                "Timed by":
                  row.state === "ok" &&
                  (window
                    ? "A moment drawn from the CA's window"
                    : "Its lifetime, as the CA has suggested no window yet"),
                CA: row.certificate_authority,
                "CA's window": window && (
                  <>
                    <When at={window.start} as="exact" /> to <When at={window.end} as="exact" />
                  </>
                ),
                "Last checked": checked && <When at={checked} />,
                Note: row.warnings.join(" "),
              }}
            />
          </div>
        )}
      </Loaded>
    </Panel>
  );
}

interface Props {
  readonly asset: Asset;
  readonly verdict: FleetDetail | undefined;
  readonly hold: Hold | undefined;
  /** A cause that is on show already. */
  readonly told: string | undefined;
}

/** Whatever keeps the asset from simply being renewed. */
export function Troubles({ asset, verdict, hold, told }: Props) {
  const { system_name, status } = asset;
  const { problem, risks = [], revocations = [], state = "" } = verdict ?? {};
  const paused = pauseOf(asset);
  return (
    <>
      {problem && problem.message !== told && (
        <Notice tone={toneOf(state)}>
          <Cause {...problem} />
        </Notice>
      )}
      {risks
        .filter((risk) => !problem?.message.includes(risk))
        .map((risk) => (
          <Notice key={risk} tone="warn">
            <p>{risk}</p>
          </Notice>
        ))}
      {status?.revoked_at && (
        <Notice tone="bad">
          <p>
            <strong>Its certificate was revoked</strong> <When at={status.revoked_at} />. Rotate it, or the next run
            will.
          </p>
        </Notice>
      )}
      {paused && (
        <Notice tone="plain">
          <p>
            <strong>Paused</strong> until {paused.until ? <When at={paused.until} as="exact" /> : "it is resumed"}:{" "}
            {paused.reason}
          </p>
        </Notice>
      )}
      {hold?.held && (
        <Notice tone="warn">
          <p>
            <strong>Held</strong> by {hold.by} {hold.since && <When at={hold.since} />}
            {hold.reason && `: ${hold.reason}`}
          </p>
        </Notice>
      )}
      {revocations.map(({ fingerprint, status, at: time, reason }) => (
        <Notice key={fingerprint} tone="warn">
          <p>
            <strong>A revocation is {status}</strong> for <When at={time} as="exact" />: {words(reason)}
          </p>
          {may("revoke") && (
            <Button
              class="small"
              label="Cancel the revocation"
              onClick={() => change("DELETE", at`api/v1/certificate/revoke/${system_name}`)}
            />
          )}
        </Notice>
      ))}
    </>
  );
}
