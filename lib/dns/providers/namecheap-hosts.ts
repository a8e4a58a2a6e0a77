import { z } from "zod";

const WRITABLE = ["A", "AAAA", "ALIAS", "CAA", "CNAME", "MX", "MXE", "NS", "TXT", "URL", "URL301", "FRAME"];
const EMAIL_TYPES = ["NONE", "MX", "MXE", "FWD", "OX", "GMAIL"];

const flag = z.stringbool();
const host = z.object({
  Name: z.string(),
  Type: z.string(),
  Address: z.string(),
  MXPref: z.string(),
  TTL: z.string(),
  IsActive: flag.optional(),
  IsDDNSEnabled: flag.optional(),
});
export type Host = z.output<typeof host>;

/** The reference spells the element `Host`, and the server `host`. Missing either would empty the zone. */
export const hostList = z
  .object({
    EmailType: z.string().default(""),
    IsUsingOurDNS: flag,
    host: z.array(host).default([]),
    Host: z.array(host).default([]),
  })
  .transform(({ host, Host, ...rest }) => ({ ...rest, hosts: [...host, ...Host] }));
export type HostList = z.output<typeof hostList>;

function faultOf({ Type, Address, TTL, IsActive, IsDDNSEnabled }: Host, emailType: string): string | undefined {
  if (!WRITABLE.includes(Type)) return "is of a type that the API cannot write";
  if (IsDDNSEnabled) return "would lose Dynamic DNS";
  if (IsActive === false) return "is switched off, and would be switched on";
  if (!(Number(TTL) >= 60 && Number(TTL) <= 60_000)) return "has a TTL that the API does not take";
  if (/[\p{Cc}\ufffd]/u.test(Address)) return "has characters that may not survive";
  if (Type.startsWith("MX") && Type !== emailType) return `does not go with the mail setting ${emailType}`;
  return undefined;
}

/** Why writing the list back would change it. Empty if it would not. */
export function obstaclesIn({ hosts, EmailType }: HostList): string[] {
  const obstacles = hosts.flatMap((each) => {
    const fault = faultOf(each, EmailType);
    return fault ? [`${each.Type} ${each.Name} ${fault}`] : [];
  });
  if (!EMAIL_TYPES.includes(EmailType)) obstacles.push(`its mail setting "${EmailType}" is unknown`);
  else if (EmailType.startsWith("MX") && !hosts.some(({ Type }) => Type === EmailType)) {
    obstacles.push(`its mail setting is ${EmailType}, but it has no such record`);
  }
  return obstacles;
}

/** All that a record says, in a form from which it can be made again. */
export function lineOf({ Name, TTL, Type, MXPref, Address }: Host): string {
  return [Name, TTL, Type, ...(Type === "MX" ? [MXPref] : []), Address].join(" ");
}

export function fieldsOf({ hosts, EmailType }: HostList): Record<string, string> {
  const numbered = hosts.flatMap(({ Name, Type, Address, MXPref, TTL }, index) =>
    Object.entries({ HostName: Name, RecordType: Type, Address, MXPref, TTL }).map(([key, value]) => [
      `${key}${index + 1}`,
      value,
    ]),
  );
  return { EmailType, ...Object.fromEntries(numbered) };
}
