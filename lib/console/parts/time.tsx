import { useEffect, useState } from "preact/hooks";
import { instantOf, relative, SECOND } from "../format.js";
import { sharedValue } from "../shared-value.js";

const tick = sharedValue(0);
setInterval(() => tick.set(Date.now()), 30 * SECOND);

interface Props {
  readonly at: string | number;
  /** What is written. The other form is in the tooltip, or for `date` beside it. */
  readonly as?: "relative" | "date" | "exact";
}

export function When({ at, as = "relative" }: Props) {
  tick.use();
  const instant = typeof at === "string" ? instantOf(at) : at;
  if (Number.isNaN(instant)) return <>{at}</>;
  const iso = new Date(instant).toISOString();
  const exact = iso.slice(0, 19).replace("T", " ");
  return (
    <time dateTime={iso} title={as === "exact" ? relative(instant) : `${exact} UTC`}>
      {{ relative: relative(instant), date: iso.slice(0, 10), exact }[as]}
      {as === "date" && <span class="muted"> {relative(instant)}</span>}
    </time>
  );
}

export function Countdown({ to }: { to: string }) {
  const [now, setNow] = useState(Date.now());
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), SECOND);
    return () => clearInterval(timer);
  }, []);
  const seconds = Math.max(0, Math.floor((instantOf(to) - now) / SECOND));
  return (
    <span role="timer">
      {Math.floor(seconds / 60)}:{String(seconds % 60).padStart(2, "0")}
    </span>
  );
}
