import iconv from "iconv-lite";
import { describe, expect, it } from "vitest";
import { MAX_INVENTORY_BYTES, readInventory } from "../../lib/inventory/read-inventory.js";
import { assetFromRow, systemNameOf } from "../../lib/inventory/rows.js";
import { MAX_ROWS } from "../../lib/inventory/sink.js";
import { InputError } from "../../lib/runtime/errors.js";

const read = (file, options = {}) => readInventory(Buffer.from(file), options);
const assets = (file, options = {}) => read(file, options).rows.map((row) => assetFromRow(row));

const HEADER = "system_name,host_platform,os_version,subject_alternative_name,certificate_validation,data_center";
const ROW = "web1.example.com,linux,20.10,a.example.com b.example.com,False,Zürich";
const CLEAN = `${HEADER}\n${ROW}\n`;
const ASSET = {
  system_name: "web1.example.com",
  common_name: "web1.example.com",
  host_platform: "linux",
  os_version: "20.10",
  subject_alternative_name: ["a.example.com", "b.example.com"],
  certificate_validation: "False",
  certificate_expiration: "None",
  data_center: "Zürich",
};
const ITEM = {
  ...Object.fromEntries(Object.entries(ASSET).map(([field, S]) => [field, { S }])),
  subject_alternative_name: { L: [{ S: "a.example.com" }, { S: "b.example.com" }] },
  origin: { NULL: true },
};
const quoteAll = (line) => `"${line.replaceAll(",", '","')}"`;

it.each(
  Object.entries({
    "a clean file": CLEAN,
    "UTF-16 with tabs": iconv.encode(`\ufeff${CLEAN.replaceAll(",", "\t").replaceAll("\n", "\r\n")}`, "utf-16le"),
    "semicolons and a decimal comma": CLEAN.replaceAll(",", ";").replace("20.10", "20,10").replace("False", "FALSCH"),
    "Excel's sep=": `sep=^\r${CLEAN.replaceAll(",", "^").replaceAll("\n", "\r")}`,
    "PowerShell's CSV": `#TYPE System.Management.Automation.PSCustomObject\r\n${quoteAll(HEADER)}\r\n${quoteAll(ROW)}`,
    "a title, comments and empty rows": `[2027] Fleet, "all\n,,,\n\n${HEADER}\n,,,,,\n# old\n${ROW},,\n \n,,`,
    "other headers and stray space": `${HEADER.replaceAll("_", " ").toUpperCase()}\n ${ROW.replaceAll(",", "\u00a0, ")}`,
    "names on lines of one cell": CLEAN.replace("a.example.com b.example.com", ' "A.example.com.,\r\nb.example.com"'),
    "a version kept as text": CLEAN.replace("20.10", '="20.10"'),
    "two files joined": `${CLEAN}\ufeff${CLEAN}`,
    "a JSON list": JSON.stringify([{ ...ASSET, status: "ok", certificate: { issuer: "x" } }], null, 2),
    "one JSON object with a numeric version": JSON.stringify(ASSET).replace('"20.10"', "20.10"),
    "JSON Lines": `${JSON.stringify(ASSET)}\r\n\r\n${JSON.stringify(ASSET)}`,
    "PowerShell's JSON": JSON.stringify({
      value: [
        {
          ...ASSET,
          certificate_validation: false,
          subject_alternative_name: { value: ASSET.subject_alternative_name, Count: 2 },
        },
      ],
      Count: 1,
    }),
    "a DynamoDB scan": JSON.stringify({ Items: [ITEM], Count: 1, ScannedCount: 1, ConsumedCapacity: null }),
    "a DynamoDB export": JSON.stringify({ Item: ITEM }),
  }),
)("reads %s", (_, file) => {
  expect(assets(file)).toEqual([ASSET]);
  expect(read(file).warnings).toEqual([]);
});

describe("warnings", () => {
  it("shows a value that depends on a guessed code page", () => {
    const { warnings } = read(iconv.encode(CLEAN, "cp1252"));
    expect(warnings).toEqual([expect.stringMatching(/^line 2: data_center: .*"Zürich".*--encoding/)]);
    expect(assets(iconv.encode(CLEAN, "cp850"), { encoding: "cp850" })).toEqual([ASSET]);
  });

  it("names the columns that it ignored", () => {
    const { warnings } = read(`Owner,Building,Name,${HEADER}\nops,B2,Web,${ROW}`);
    expect(warnings).toEqual([expect.stringContaining('"Owner", "Building", "Name"')]);
  });

  it("says when a scan is only one page of its table", () => {
    const page = JSON.stringify({ Items: [ITEM], NextToken: "abc" });
    expect(read(page).warnings).toEqual([expect.stringContaining("more assets than the file")]);
    expect(read(`${page}\n{"Items": []}`).warnings).toEqual([]);
  });
});

describe("dates", () => {
  const dated = (...dates) =>
    `system_name,certificate_expiration\n${dates.map((date, n) => `h${n}.example.com,"${date}"`).join("\n")}`;
  const expiries = (file, options = {}) => read(file, options).rows.map(({ fields }) => fields.certificate_expiration);

  it.each([
    "2027-03-21T17:00:00",
    "2027-03-21 17:00",
    "2027-03-21T17:00:00.1234567Z",
    "2027-03-22T02:30:00+09:30",
    "2027/3/21 12:00:00 -0500",
    "21.03.2027 17:00",
    "21/03/27 17:00",
    "3/21/2027 5:00:00 PM",
    "3/21/2027, 5:00:00\u202fPM",
    "21-Mar-27 17:00",
    "Mar 21 17:00:00 2027 GMT",
    "Sunday, March 21, 2027 5:00:00 PM",
    "46467.7083333",
    "/Date(1805648400000)/",
    "1805648400",
  ])("reads %s", (date) => expect(expiries(dated(date))).toEqual(["2027-03-21T17:00:00"]));

  it.each(["2027-02-30", "13/13/2027", "2027-03-21 25:00", "2027-03-21 05:00 PST", "soon", "2027", "March 2027"])(
    "refuses %s",
    (date) => expect(() => read(dated(date))).toThrow(/line 2: certificate_expiration: .* is not a date/),
  );

  it("asks which comes first in 03/04/2027", () => {
    expect(() => read(dated("03/04/2027"))).toThrow(/line 2: .*ambiguous.*--date-order/);
    expect(() => read(dated("03/04/2027", "25/04/2027", "04/25/2027"))).toThrow("ambiguous");
    expect(expiries(dated("03/04/2027"), { dateOrder: "dmy" })).toEqual(["2027-04-03T00:00:00"]);
    expect(expiries(dated("03/04/2027"), { dateOrder: "mdy" })).toEqual(["2027-03-04T00:00:00"]);
    expect(() => read(dated("25/04/2027"), { dateOrder: "mdy" })).toThrow("not a date in the order mdy");
  });

  it("follows the file's other dates, and says so", () => {
    const file = dated("03/04/2027", "04/25/2027");
    expect(expiries(file)).toEqual(["2027-03-04T00:00:00", "2027-04-25T00:00:00"]);
    expect(read(file).warnings).toEqual([expect.stringMatching(/^line 2: .*month first/)]);
  });
});

describe("refusals", () => {
  it("lists every bad row by its line in the file and its field", () => {
    const file = `Fleet\r\nsystem_name,key_type,notes\r\nok.example.com,,"two\r\nlines"\r\n\r\nbad name,dsa\r\n,ec256`;
    expect(() => read(file)).toThrow(
      /line 6: system_name: .*\n.*line 6: key_type: .*\n.*line 7: system_name: is required/,
    );
    expect(() => read('[\n{"system_name": "a.example.com"},\n{"system_name": "a b"}]')).toThrow("line 3: system_name");
  });

  it("caps the list", () => {
    expect(() => read(`system_name\n${"a b\n".repeat(30)}`)).toThrow(/line 21: [^\n]*\n {2}and 10 more$/);
    expect(() => read(`system_name\n${"a b\n".repeat(3000)}`)).toThrow("and at least 980 more");
  });

  const manyNames = Array.from({ length: 101 }, (_, n) => `n${n}.example.com`).join(" ");
  it.each([
    [`${CLEAN}${ROW.replace("web1", "WEB1").replace("linux", "f5")}`, /line 3: .*also on line 2.*host_platform/],
    [CLEAN.replace("os_version", "os_verison"), /line 1: "os_verison" .*did you mean os_version/],
    [CLEAN.replace("system_name", "Hostname"), /did you mean system_name/],
    [CLEAN.replace("data_center", "System Name"), /system_name: is given twice/],
    [CLEAN.replace("a.example.com b", "a.example.com,b"), /line 2: .*beyond the last column/],
    [CLEAN.replace("False", "maybe"), /line 2: certificate_validation: "maybe"/],
    [CLEAN.replace("a.example.com b.example.com", "System.Object[]"), /PowerShell/],
    [CLEAN.replace("a.example.com b.example.com", manyNames), /101 names; the limit is 100/],
    [`${CLEAN}\n\n"a.example.com,linux\nb.example.com,linux`, /line 5: a quote is not closed/],
    ['system_name,notes\na.example.com,"open\nb.example.com,"shut"\n', /line 2: a quote is not closed/],
    [`${ROW}\n`, /no header row/],
    ['[{"system_name": "a.example.com"},\n{"system_name": ', /line 2: not valid JSON/],
    ['[{"system_name": "a.example.com"}', /not valid JSON/],
    ['{"system_name": "a.example.com"}][{"system_name": "b.example.com"}', /not valid JSON/],
    ['{"system_name": "a.example.com", "system_name": "b.example.com"}', /given twice/],
    ['["a.example.com"]', /must be an object/],
    ["[".repeat(50_000), /nested/],
    ["PK\x03\x04\x14\0", /xlsx/],
    [" \n", /is empty/],
    [`system_name\n${",".repeat(70_000)}`, /line 2: longer than the limit/],
  ])("refuses bad file %#", (file, message) => {
    expect(() => read(file)).toThrow(message);
    expect(() => read(file)).toThrow(InputError);
  });

  it("refuses a file past the limits", () => {
    expect(() => readInventory(new Uint8Array(MAX_INVENTORY_BYTES + 1))).toThrow("64 MiB");
    expect(() => read(`system_name\n${"a\n".repeat(MAX_ROWS + 1)}`)).toThrow("200,000 rows");
  });
});

describe("merging with a stored asset", () => {
  const [stored] = assets(CLEAN);

  it("keeps what the row does not mention, and resets what it leaves empty", () => {
    const [row] = read("system_name,os_version,certificate_validation,origin\nWEB1.example.com.,,,CMDB").rows;
    expect(systemNameOf(row)).toBe("web1.example.com");
    expect(assetFromRow(row, stored)).toEqual({
      ...ASSET,
      os_version: undefined,
      certificate_validation: "True",
      origin: "CMDB",
    });
  });

  it("needs host_platform only for a new asset", () => {
    const [row] = read('{"system_name": "web1.example.com", "subject_alternative_name": null}').rows;
    expect(assetFromRow(row, stored)).toEqual({ ...ASSET, subject_alternative_name: [] });
    expect(() => assetFromRow(row)).toThrow("line 1: host_platform: is required");
  });
});
