import { useState } from "preact/hooks";
import type { ImportReport } from "../../../api/replies.js";
import { ask, change } from "../../client/api.js";
import { Problem } from "../../client/problem.js";
import { useResource } from "../../client/resource.js";
import { counted, number } from "../../format.js";
import { useOnward, withQuery } from "../../location.js";
import { Badge } from "../../parts/badge.js";
import { FileInput, Select } from "../../parts/fields.js";
import { Form } from "../../parts/form.js";
import { Page, Panel } from "../../parts/page.js";
import { Empty, Loaded, Notice } from "../../parts/states.js";
import { Table } from "../../parts/table.js";
import { toast } from "../../parts/toast.js";

/** The API's limit. A browser that is cut off while it sends would show no reason. */
const MAX_BYTES = 4 << 20;
const MOST_ROWS = 200;
const ENCODINGS = ["windows-1252", "windows-1250", "windows-1251", "macintosh", "shift_jis", "gbk", "big5", "euc-kr"];

export function Import() {
  const [file, setFile] = useState<{ picked: File; at: number }>();
  const [options, setOptions] = useState({ encoding: "", date_order: "" });
  const path = withQuery("api/v1/inventory/import", options);
  return (
    <Page
      title="Import an inventory"
      parent={{ href: "#/assets", label: "Assets" }}
      note="Every row is added or updated, or none is."
    >
      <div class="panel body fields">
        <FileInput
          name="file"
          label="Inventory file"
          hint="CSV or JSON, up to 4 MiB. It needs system_name and host_platform."
          onFile={(picked) => setFile(picked && { picked, at: performance.now() })}
        />
        <Select
          name="encoding"
          label="Encoding"
          options={[["", "Unicode"], ...ENCODINGS]}
          onChange={(encoding) => setOptions({ ...options, encoding })}
        />
        <Select
          name="date_order"
          label="Dates"
          options={[
            ["", "Year first"],
            ["dmy", "Day first"],
            ["mdy", "Month first"],
          ]}
          onChange={(date_order) => setOptions({ ...options, date_order })}
        />
      </div>
      <Panel title="Preview" note={file?.picked.name}>
        {file ? (
          <Preview key={file.at} file={file.picked} path={path} />
        ) : (
          <Empty title="Choose a file to see what it would change." />
        )}
      </Panel>
    </Page>
  );
}

function Preview({ file, path }: { file: File; path: string }) {
  // Read once, so that what is imported is what was previewed.
  const [content] = useState(() =>
    file.size > MAX_BYTES ? undefined : file.arrayBuffer().then((bytes) => new Blob([bytes])),
  );
  const preview = useResource(withQuery(path, { dry_run: "true" }), {
    async read(dryRun, signal) {
      if (content) return ask<ImportReport>(dryRun, { method: "POST", body: await content, signal });
      throw new Problem({
        detail: `${file.name} is larger than the limit of 4 MiB.`,
        fix: "Split it, or use `certwheel assets import`.",
      });
    },
  });
  const onward = useOnward();
  async function apply() {
    const { added, updated }: ImportReport = await (await change("POST", path, await content)).json();
    toast(`Imported: ${number(added)} added, ${number(updated)} updated.`);
    onward("#/assets");
  }
  if (preview.error?.errors.some(({ line }) => line !== undefined)) return <BadRows problem={preview.error} />;
  return (
    <Loaded from={preview}>
      {({ added, updated, unchanged, warnings, changes }) => (
        <>
          <div class="body spread">
            <p role="status">
              <b>{number(added)}</b> to add, <b>{number(updated)}</b> to update, <b>{number(unchanged)}</b> unchanged.
            </p>
            {added + updated > 0 && <Form submit={`Import ${counted(added + updated, "asset")}`} onSubmit={apply} />}
          </div>
          {warnings.map((warning) => (
            <Notice key={warning} tone="warn">
              <p>{warning}</p>
            </Notice>
          ))}
          {changes.length > 0 && (
            <Table
              label="Changes"
              rows={changes.slice(0, MOST_ROWS)}
              keyOf={({ system_name }) => system_name}
              columns={[
                { label: "Asset", kind: "name", cell: (row) => row.system_name },
                { label: "Line", cell: (row) => row.line },
                { label: "Will be", cell: (row) => <Badge status={row.change} /> },
                {
                  label: "Fields that change",
                  kind: "text",
                  cell: (row) => row.change === "updated" && row.fields.join(", "),
                },
              ]}
            />
          )}
          {added + updated > MOST_ROWS && <p class="panel-foot muted">The first {MOST_ROWS} are shown.</p>}
        </>
      )}
    </Loaded>
  );
}

function BadRows({ problem: { errors, fix } }: { problem: Problem }) {
  return (
    <>
      <div class="notice bad" role="alert">
        <p>
          <strong>This file cannot be imported.</strong> {fix}
        </p>
      </div>
      <Table
        label="Bad rows"
        rows={errors.slice(0, MOST_ROWS)}
        keyOf={(_, index) => index}
        columns={[
          { label: "Line", cell: (error) => error.line },
          { label: "Field", cell: (error) => error.field },
          { label: "Problem", kind: "text", cell: (error) => error.message },
        ]}
      />
      {errors.length > MOST_ROWS && <p class="panel-foot muted">The first {MOST_ROWS} are shown.</p>}
    </>
  );
}
