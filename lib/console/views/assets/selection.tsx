import type { FleetRow } from "../../../api/replies.js";
import { call, change, jobIdOf, noteChange } from "../../client/api.js";
import type { Sending } from "../../client/http.js";
import { asProblem, Problem } from "../../client/problem.js";
import { counted, number } from "../../format.js";
import { at, useOnward } from "../../location.js";
import { Button } from "../../parts/button.js";
import { FormButton } from "../../parts/form.js";
import { toast } from "../../parts/toast.js";
import { may } from "../../rights.js";
import { PauseFields, pause, RotateFields, rotation } from "./operations.js";

const AT_ONCE = 4;
const MOST_NAMED = 8;

function abridged(items: readonly string[], separator: string): string {
  const rest = items.length - MOST_NAMED;
  return items.slice(0, MOST_NAMED).join(separator) + (rest > 0 ? `${separator}and ${number(rest)} more` : "");
}

export function Selection({
  rows,
  shown,
  onChange,
}: {
  rows: readonly FleetRow[];
  shown: readonly FleetRow[];
  onChange: (rows: readonly FleetRow[]) => void;
}) {
  const names = rows.map(({ system_name }) => system_name);
  const oneOfEachKind = new Map(rows.map((row) => [`${row.host_platform} ${row.profile}`, row.system_name]));
  const hidden = names.filter((name) => !shown.some(({ system_name }) => system_name === name)).length;
  const these = counted(names.length, "asset");
  const listed = <p class="muted">{abridged(names, ", ")}</p>;
  const onward = useOnward();
  const start = async (path: string, body: unknown) =>
    onward(at`#/jobs/${jobIdOf(await change("POST", path, body)) ?? ""}`);

  /** One refusal stops no other. Those that were refused stay selected. */
  async function forEach(done: string, pathOf: (name: string) => string, sending: Sending) {
    const waiting = [...names];
    const refused = new Map<string, Problem>();
    const work = async () => {
      for (let name = waiting.shift(); name !== undefined; name = waiting.shift()) {
        const asset = name;
        await call(pathOf(asset), sending).catch((error) => refused.set(asset, asProblem(error)));
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    noteChange();
    onChange(rows.filter(({ system_name }) => refused.has(system_name)));
    const [first] = refused.values();
    if (!first) return toast(`${done} ${these}.`);
    if (refused.size === names.length && first.errors.length > 0) throw first;
    const causes = [...refused].map(([name, { message }]) =>
      message.includes(name) ? message : `${name}: ${message}`,
    );
    throw new Problem({
      detail: `${done} ${number(names.length - refused.size)} of ${these}. Still selected:\n${abridged(causes, "\n")}`,
    });
  }

  return (
    <div class="selection row">
      <strong role="status">
        {number(names.length)} selected{hidden > 0 && `, of which ${number(hidden)} not on this page`}
      </strong>
      {may("rotate") && (
        <FormButton
          class="small"
          label="Rotate"
          title={`Rotate ${these} now`}
          onSubmit={(values) => start("api/v1/rotate", rotation(names, values))}
        >
          {listed}
          <p>They are rotated as one run, due or not, so failures after the switch stop the rest of a profile.</p>
          <RotateFields like={[...oneOfEachKind.values()]} />
        </FormButton>
      )}
      {may("write") && (
        <>
          <Button class="small" label="Check" onClick={() => start("api/v1/check", { assets: names })} />
          <Button class="small" label="Run doctor" onClick={() => start("api/v1/doctor", { assets: names })} />
          <FormButton
            class="small"
            label="Pause"
            title={`Pause ${these}`}
            onSubmit={(values) =>
              forEach("Paused", (name) => at`api/v1/assets/${name}/pause`, { method: "POST", body: pause(values) })
            }
          >
            {listed}
            <PauseFields />
          </FormButton>
          <FormButton
            class="small"
            label="Resume"
            title={`Resume ${these}`}
            onSubmit={() =>
              forEach("Ended any pause of", (name) => at`api/v1/assets/${name}/resume`, { method: "POST" })
            }
          >
            {listed}
          </FormButton>
          <FormButton
            class="small"
            danger
            label="Remove"
            title={`Remove ${these}`}
            onSubmit={() => forEach("Removed", (name) => at`api/v1/assets/delete/${name}`, { method: "DELETE" })}
          >
            {listed}
            <p>Their certificates will no longer be renewed. The devices are not touched, and the history stays.</p>
          </FormButton>
        </>
      )}
      <button type="button" class="link" onClick={() => onChange([])}>
        Select none
      </button>
    </div>
  );
}
