import { z } from "zod";
import type { Finding } from "../../rotation/finding.js";
import { CertwheelError, messageOf } from "../../runtime/errors.js";
import { ADMINISTRATOR, isOutage, type Session } from "./session.js";
import { runScript } from "./shell.js";

export interface Group {
  readonly name: string;
  readonly members: readonly string[];
  readonly autoSync: boolean;
}

export interface Unit {
  readonly version: string;
  /** Its sync-failover group, if it shares one with another unit. */
  readonly group: Group | undefined;
}

const device = z.object({ name: z.string(), selfDevice: z.string(), version: z.string() });
const deviceGroup = z.object({
  name: z.string().regex(/^[\w.-]+$/),
  type: z.string(),
  autoSync: z.string().optional(),
  devicesReference: z.object({ items: z.array(z.object({ name: z.string() })).default([]) }).optional(),
});
const status = z.object({ status: z.object({ description: z.string() }) });
const stats = z.object({ entries: z.record(z.string(), z.object({ nestedStats: z.object({ entries: status }) })) });

const TOOLS = {
  purpose: "find the programs that certwheel needs",
  text: "type tmsh bigstart killall openssl flock >/dev/null",
};

export async function readUnit(session: Session, signal: AbortSignal): Promise<Unit> {
  const self = (await session.list("tm/cm/device", device, signal)).find(({ selfDevice }) => selfDevice === "true");
  if (!self) throw new CertwheelError(`${session.address} does not list itself among its devices.`);
  const groups = await session.list("tm/cm/device-group?expandSubcollections=true", deviceGroup, signal);
  const group = groups
    .filter(({ type }) => type === "sync-failover")
    .map(({ name, autoSync, devicesReference }) => ({
      name,
      autoSync: autoSync === "enabled",
      members: devicesReference?.items.map((member) => member.name).sort() ?? [],
    }))
    .find(({ members }) => members.length > 1 && members.includes(self.name));
  return { version: self.version, group };
}

export async function readStatus(session: Session, of: "failover" | "sync", signal: AbortSignal): Promise<string> {
  const { entries } = await session.get(`tm/cm/${of}-status`, stats, signal);
  return Object.values(entries)[0]?.nestedStats.entries.status.description ?? "unknown";
}

export function versionFinding({ version }: Unit): Finding {
  const major = Number.parseInt(version, 10);
  const check = "version";
  if (major >= 14 && major <= 17) return { check, status: "ok", message: `BIG-IP ${version}.` };
  const message = `BIG-IP ${version} is not among the versions that certwheel knows, 14 to 17.`;
  return major > 17 ? { check, status: "warn", message } : { check, status: "fail", message, fix: "Upgrade the unit." };
}

export async function rightsFinding(session: Session, signal: AbortSignal): Promise<Finding> {
  try {
    await runScript(session, TOOLS, {}, signal);
    return { check: "rights", status: "ok", message: "The account may use the unit's shell." };
  } catch (error) {
    if (isOutage(error) || signal.aborted) throw error;
    return { check: "rights", status: "fail", message: messageOf(error), fix: ADMINISTRATOR };
  }
}
