// What can be done to one asset and to several alike.
import type { FleetDetail } from "../../../api/replies.js";
import { useResource } from "../../client/resource.js";
import { at } from "../../location.js";
import { Check, Input } from "../../parts/fields.js";
import type { Values } from "../../parts/form.js";
import { Attended } from "../../parts/manual-records.js";
import { Notice } from "../../parts/states.js";

/** A platform that cannot roll back says so first. */
function Warnings({ name }: { name: string }) {
  const { data } = useResource<FleetDetail>(at`api/v1/fleet/${name}`);
  if (!data?.warnings.length) return null;
  return (
    <Notice tone="warn">
      <p>{data.warnings.join(" ")}</p>
    </Notice>
  );
}

/** `like` names one asset of each kind that is to be rotated. */
export function RotateFields({ like }: { like: readonly string[] }) {
  return (
    <>
      {like.map((name) => (
        <Warnings key={name} name={name} />
      ))}
      <Check name="force">Even if paused, or outside the maintenance windows</Check>
      <Check name="fresh">Give up a key and certificate that an earlier try left</Check>
      <Attended />
    </>
  );
}

export function rotation(assets: readonly string[], { has }: Values) {
  return { assets, force: has("force"), fresh: has("fresh"), attended: has("attended") };
}

export function PauseFields() {
  return (
    <>
      <Input name="reason" label="Reason" required />
      <Input name="until" label="Until (UTC)" type="datetime-local" hint="Empty: until it is resumed." />
    </>
  );
}

/** What a `datetime-local` field holds, read as UTC. */
export const utc = (typed: string) => (typed ? new Date(`${typed}Z`).toISOString() : undefined);

export function pause({ text }: Values) {
  return { reason: text("reason"), until: utc(text("until")) };
}
