import { getDomain } from "tldts";
import type { Delegation } from "../rotation/challenge-dns.js";
import { InputError } from "../runtime/errors.js";

const TTL_SECONDS = 300;
/** Route 53 takes 1,000 records and 32,000 characters of values in a batch, and counts an UPSERT twice. */
const MOST_CHANGES = 500;
const MOST_CHARACTERS = 16_000;

const parentOf = ({ record }: Delegation, zone: string | undefined) => zone ?? getDomain(record) ?? record;

/** Host names have no underscore, so no two get the same label. */
const label = (name: string) => `acme_${name.replace(/^_acme-challenge\./, "").replaceAll(".", "_")}`;

/** For Terraform's AWS provider. Without `zone`, each record goes into the zone of its registered domain. */
export function asTerraform(delegations: readonly Delegation[], zone?: string): string {
  const parents = [...new Set(delegations.map((each) => parentOf(each, zone)))];
  return [
    ...parents.map((name) => `data "aws_route53_zone" "${label(name)}" {\n  name = "${name}."\n}`),
    ...delegations.map(
      (each) => `resource "aws_route53_record" "${label(each.record)}" {
  zone_id = data.aws_route53_zone.${label(parentOf(each, zone))}.zone_id
  name    = "${each.record}."
  type    = "CNAME"
  ttl     = ${TTL_SECONDS}
  records = ["${each.target}."]
}`,
    ),
  ].join("\n\n");
}

/** For `aws route53 change-resource-record-sets --change-batch`, which takes one hosted zone. */
export function asChangeBatch(delegations: readonly Delegation[], zone?: string): string {
  const parents = [...new Set(delegations.map((each) => parentOf(each, zone)))];
  if (parents.length > 1) {
    throw new InputError(`A change batch is for one zone, but these records lie in ${parents.join(", ")}.`, {
      fix: "Choose one with --zone.",
    });
  }
  const characters = delegations.reduce((sum, { target }) => sum + target.length + 1, 0);
  if (delegations.length > MOST_CHANGES || characters > MOST_CHARACTERS) {
    throw new InputError(`${delegations.length} records are more than Route 53 takes in one change batch.`, {
      fix: "Name fewer assets, or use --format terraform.",
    });
  }
  const Changes = delegations.map(({ record, target }) => ({
    Action: "UPSERT",
    ResourceRecordSet: {
      Name: `${record}.`,
      Type: "CNAME",
      TTL: TTL_SECONDS,
      ResourceRecords: [{ Value: `${target}.` }],
    },
  }));
  return JSON.stringify({ Comment: "ACME challenge delegation for certwheel", Changes }, null, 2);
}
