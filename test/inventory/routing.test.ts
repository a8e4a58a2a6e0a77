import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { parseRouting } from "../../lib/inventory/routing.js";
import { InputError } from "../../lib/runtime/errors.js";

const fromFile = (path) => parseRouting(readFileSync(new URL(path, import.meta.url)), "routes.json");
const fromText = (text) => parseRouting(Buffer.from(text), "routes.json");
const fromOs = (os) => fromText(JSON.stringify({ platform: { box: { os } } }));
const to = (rotator, more = {}) => ({ certificate_authority: { "*": rotator }, ...more });
const asset = (host_platform, os_version?, device_model?) => ({ host_platform, os_version, device_model });

describe("the shipped file", () => {
  const routing = fromFile("../../routing-config.json");

  it.each([
    ["linux", undefined, "linux-ssh"],
    ["Linux", "rolling", "linux-ssh"],
    ["linux-ssm", undefined, "linux-ssm"],
    ["ubuntu", "20.04", "linux-ssm"],
    ["Amazon Linux", "2023", "linux-ssm"],
    ["panos", "8.1.0", "panos"],
    ["panos", "10.2.4-h3", "panos"],
    ["Panorama", "12.1.2", "panos"],
    ["panos", undefined, "panos"],
    ["f5", "F5 17.1.0.3", "f5"],
    ["f5", undefined, "f5"],
    ["lighthouse", "21.Q2.0", "lighthouse"],
  ])("sends %s %s to %s", (platform, version, rotator) => {
    expect(routing.route(asset(platform, version), "any")).toBe(rotator);
  });

  it.each([
    ["panos", "8.0.20"],
    ["panos", "13.0"],
    ["f5", "13.1.5"],
    ["f5", "latest"],
  ])("has no route for %s %s", (platform, version) => {
    expect(() => routing.route(asset(platform, version), "any")).toThrow(`os_version "${version}"`);
  });
});

describe("Ottr's format", () => {
  const routing = fromFile("fixtures/ottr-routes.json");

  it("maps task definitions to rotators", () => {
    const assets = [
      asset("panos", "10.1.0", "pa-220"),
      asset("f5", "15.1.0"),
      asset("lighthouse", "22.Q1.0"),
      asset("Ubuntu", "22.04"),
    ];
    expect(assets.map((each) => routing.route(each, "digicert"))).toEqual(["panos", "f5", "lighthouse", "linux-ssm"]);
  });

  it.each([
    [asset("constructor"), "digicert", /host_platform.*"panos", "f5"/],
    [asset("junos"), "digicert", /Name a rotator/],
    [asset("f5", "15.1.1"), "digicert", /os_version.*"15.1.0"/],
    [asset("f5"), "digicert", /os_version/],
    [asset("panos", "10.1.0", "PA-440"), "digicert", /device_model.*"PA-220", "PA-850"/],
    [asset("f5", "15.1.0"), "lets_encrypt", /certificate_authority.*"digicert"/],
  ])("says which key of %j has no route", (keys, ca, fix) => {
    expect(() => routing.route(keys, ca)).toThrow(expect.objectContaining({ fix: expect.stringMatching(fix) }));
  });
});

it("takes the most specific route, wherever it is in the file", () => {
  const entries = Object.entries({
    "*": to("any"),
    ">= 9.1 < 12": to("range"),
    "10.x": [to("ten"), to("ten-small", { model: ["small"] })],
    "10.2.4": { certificate_authority: { "*": "exact", private: "exact-private" } },
    "10.2.4-h3": to("PENDING"),
  });
  for (const routing of [entries, entries.toReversed()].map((each) => fromOs(Object.fromEntries(each)))) {
    const versions = ["9.0", "9.1", "11.9.9", "12.0", "10.1", "10.2.4", "10.2.4-h1", "10.2.40"];
    expect(versions.map((version) => routing.route(asset("box", version), "ca")).join(" ")).toBe(
      "any range range any ten exact exact ten",
    );
    expect(routing.route(asset("box", "10.1", "small"), "ca")).toBe("ten-small");
    expect(routing.route(asset("box", "10.2.4"), "private")).toBe("exact-private");
    expect(() => routing.route(asset("box", "10.2.4-h3"), "ca")).toThrow("PENDING");
  }
});

it.each([
  ['{"platform": {\n"a" "b"}}', "routes.json: line 2: not valid JSON"],
  ['{"platform": {"f5": "a", "F5": "b"}}', '"F5" is given twice'],
  ['{"platforms": {}}', "platforms"],
  ['{"platform": {"a": {"os": {"*": {"models": []}}}}}', "platform.a.os.*"],
  ['{"platform": {"a": {"os": {"9 - 12": {"certificate_authority": {}}}}}}', '"9 - 12" is not a version'],
  ['{"platform": {"a": {"os": {">=12 <9": {"certificate_authority": {}}}}}}', "no version lies in"],
  ["[".repeat(50_000), "nested"],
  ["", "not valid JSON"],
])("refuses bad routing file %#", (text, message) => {
  expect(() => fromText(text)).toThrow(message);
  expect(() => fromText(text)).toThrow(InputError);
});
