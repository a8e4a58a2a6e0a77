import type { Session } from "./session.js";
import { all, nested, textAt } from "./xml.js";

export interface Ha {
  readonly state: string;
  /** The same from both peers. */
  readonly pair: string;
  readonly sync: "done" | "under way" | "broken" | "off";
}

export async function readHa(session: Session): Promise<Ha | undefined> {
  const result = await session.op("show its HA state", nested("show/high-availability/state"));
  if (textAt(result, "enabled") !== "yes") return undefined;
  // Panorama has no group.
  const group = all(result, "group")[0] ?? result;
  const addresses = ["local-info", "peer-info"].map((side) => textAt(group, `${side}/mgmt-ip`)?.split("/")[0]);
  const sync = textAt(group, "running-sync-enabled") === "no" ? undefined : textAt(group, "running-sync");
  return {
    state: textAt(group, "local-info/state") ?? "unknown",
    pair: `panos ${addresses.every(Boolean) ? addresses.sort().join(" ") : "pair"}`,
    sync: !sync ? "off" : sync === "synchronized" ? "done" : /progress/i.test(sync) ? "under way" : "broken",
  };
}
