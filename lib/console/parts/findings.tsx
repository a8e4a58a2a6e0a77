import type { JobResult } from "../../api/replies.js";
import { counted } from "../format.js";
import { Badge } from "./badge.js";
import { Cause } from "./states.js";
import { Table } from "./table.js";

type Finding = Extract<JobResult, { subject: string }>["findings"][number] & { readonly subject: string };

/** What the doctor found: what is wrong first, and what is well folded away. */
export function Findings({ results }: { results: readonly JobResult[] }) {
  const all = results.flatMap((result) =>
    "findings" in result ? result.findings.map((each) => ({ ...each, subject: result.subject })) : [],
  );
  const having = (wanted: Finding["status"]) => all.filter(({ status }) => status === wanted);
  const [wrong, well] = [[...having("fail"), ...having("warn"), ...having("busy")], having("ok")];
  return (
    <>
      {wrong.length > 0 && <Rows label="Findings" rows={wrong} />}
      {well.length > 0 && (
        <details class="passed">
          <summary>{counted(well.length, "check")} passed</summary>
          <Rows label="Checks that passed" rows={well} />
        </details>
      )}
    </>
  );
}

function Rows({ label, rows }: { label: string; rows: readonly Finding[] }) {
  return (
    <Table
      label={label}
      rows={rows}
      keyOf={(_, index) => index}
      columns={[
        { label: "Result", cell: ({ status }) => <Badge status={status} /> },
        { label: "Subject", cell: ({ subject }) => subject },
        { label: "Check", cell: ({ check }) => check },
        { label: "Finding", kind: "text", cell: ({ message, fix }) => <Cause message={message} fix={fix} /> },
      ]}
    />
  );
}
