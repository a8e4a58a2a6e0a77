import { describe, expect, it } from "vitest";
import { route53Access } from "./accesses.js";
import { allows } from "./policy.js";

const allow = (Action, Resource, Condition = undefined) => ({ Effect: "Allow", Action, Resource, Condition });

describe("the lab's IAM", () => {
  it("needs a statement that names both the action and the resource", () => {
    const policy = [allow(["s:Get*", "s:Put"], "arn:secret:web.key-??????")];
    const asks = (action, resource) => allows(policy, { action, resource });
    expect(asks("S:getValue", "arn:secret:web.key-AbC123")).toBe(true);
    expect(asks("s:PutMore", "arn:secret:web.key-AbC123")).toBe(false);
    expect(asks("s:Put", "arn:secret:web.key-other-AbC123")).toBe(false);
    expect(asks("s:Put", "arn:secret:webXkey-AbC123")).toBe(false);
    expect(asks("s:Put", "arn:secret:WEB.key-AbC123")).toBe(false);
  });

  it("lets a denial win", () => {
    const policy = [allow("*", "*"), { ...allow("s:Put", "*"), Effect: "Deny" }];
    expect(["s:Get", "s:Put"].map((action) => allows(policy, { action, resource: "r" }))).toEqual([true, false]);
  });

  it("holds every record of a Route 53 change to the conditions", () => {
    const policy = [
      allow("route53:ChangeResourceRecordSets", "arn:aws:route53:::hostedzone/Z1", {
        "ForAllValues:StringEquals": { "route53:ChangeResourceRecordSetsRecordTypes": ["TXT"] },
        "ForAllValues:StringLike": { "route53:ChangeResourceRecordSetsNormalizedRecordNames": "*.acme.example.net" },
      }),
    ];
    const call = { action: "ChangeResourceRecordSets", zone: "Z1", names: ["a.acme.example.net"], types: ["TXT"] };
    const asks = (change) => allows(policy, route53Access({ ...call, ...change }));
    expect(asks({})).toBe(true);
    expect(asks({ zone: "Z2" })).toBe(false);
    expect(asks({ types: ["TXT", "NS"] })).toBe(false);
    expect(asks({ names: ["a.acme.example.net", "acme.example.net"] })).toBe(false);
  });

  it.each([
    ["StringEquals", "yes", false],
    ["StringLike", "*", false],
    ["ForAnyValue:StringEquals", "yes", false],
    ["Null", "false", false],
    ["ForAllValues:StringEquals", "yes", true],
    ["StringEqualsIfExists", "yes", true],
    ["StringNotEquals", "yes", true],
  ])("judges an absent key under %s as IAM does", (operator, wanted, allowed) => {
    const policy = [allow("*", "*", { [operator]: { "ssm:resourceTag/certwheel": wanted } })];
    expect(allows(policy, { action: "ssm:SendCommand", resource: "i-1" })).toBe(allowed);
  });

  it.each([
    [allow("*", "*", { DateLessThan: { "aws:SourceArn": "x" } }), "operator DateLessThan"],
    [allow("*", "*", { "ForAllValues:StringEquals": { "dynamodb:LeadingKey": "x" } }), "key dynamodb:LeadingKey"],
    [{ Effect: "Allow", NotAction: "a", Resource: "*" }, "NotAction"],
  ])("refuses to guess at what it does not know (%#)", (statement, named) => {
    expect(() => allows([statement], { action: "a", resource: "r" })).toThrow(named);
  });
});
