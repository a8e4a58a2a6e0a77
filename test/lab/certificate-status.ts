import { once } from "node:events";
import { get } from "node:https";
import { json } from "node:stream/consumers";

/** What Pebble itself says of a certificate: `Status` is Valid or Revoked, with a `Reason`. */
export async function statusAt(pebble, certificate) {
  const url = `${pebble.managementUrl}/cert-status-by-serial/${certificate.serialNumber}`;
  const options = { ca: pebble.directoryRootsPem, agent: false, headers: { "user-agent": "certwheel-lab" } };
  const [reply] = await once(get(url, options), "response");
  return json(reply);
}
