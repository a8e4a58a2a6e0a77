import type { ManualRecord } from "../../api/replies.js";
import { Badge } from "./badge.js";
import { Copyable } from "./copy.js";
import { Check } from "./fields.js";
import { Facts } from "./page.js";
import { Countdown } from "./time.js";

/** The TXT records that a person has to create. Whoever shows them reads them again, which checks DNS. */
export function ManualRecords({ records = [] }: { records?: readonly ManualRecord[] | undefined }) {
  return (
    <>
      {records.map(({ name, value, zone, deadline, seen }) => (
        <div key={`${name} ${value}`} class="notice busy stacked">
          <p>
            <strong>Create this TXT record in {zone}.</strong> Remove it again once this has ended.
          </p>
          <Facts
            of={{
              Name: <Copyable text={`${name}.`} what="the record's name" />,
              Value: <Copyable text={value} what="the record's value" />,
              "In DNS": (
                <span aria-live="polite">
                  <Badge status={seen ? "seen" : "waiting"} /> {!seen && "Checked every few seconds."}
                </span>
              ),
              "Time left": <Countdown to={deadline} />,
            }}
          />
        </div>
      ))}
    </>
  );
}

export function Attended() {
  return <Check name="attended">I will create the TXT records of manual DNS zones myself</Check>;
}
