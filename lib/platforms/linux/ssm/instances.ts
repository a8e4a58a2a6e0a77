import { isInstanceId } from "../../../inventory/address.js";
import { CertwheelError } from "../../../runtime/errors.js";
import type { SsmApi } from "./api.js";

const AGENT = "Check that the host is running, and that its SSM Agent runs, has a role and can reach Systems Manager.";

/** The id of the one online Linux host that an instance id or a `Name` tag means. */
export async function findInstance(api: SsmApi, address: string, signal: AbortSignal): Promise<string> {
  const byId = isInstanceId(address);
  const found = await api.instances({ Key: byId ? "InstanceIds" : "tag:Name", Values: [address] }, signal);
  const [first] = found;
  if (!first?.InstanceId) {
    if (byId) throw new CertwheelError(`Systems Manager has no instance ${address}`, { fix: AGENT });
    const [label] = address.split(".");
    const shortened = label === address ? "" : ` If its tag is "${label}", as Ottr expected, set address to that.`;
    throw new CertwheelError(`Systems Manager has no instance whose Name tag is "${address}"`, {
      fix: `Set the asset's address to the host's instance id, or to its Name tag if that is in lower case.${shortened} ${AGENT}`,
    });
  }
  if (found.length > 1) {
    const listed = found.slice(0, 10).map(({ InstanceId, PingStatus }) => `${InstanceId} (${PingStatus})`);
    throw new CertwheelError(`${found.length} instances have the Name tag "${address}": ${listed.join(", ")}`, {
      fix: "Set the asset's address to one instance id. Each host needs an asset of its own.",
    });
  }
  const { InstanceId, PingStatus, PlatformType = "Linux" } = first;
  if (PingStatus !== "Online") {
    throw new CertwheelError(`the instance ${InstanceId} is offline in Systems Manager (${PingStatus})`, {
      fix: AGENT,
    });
  }
  if (PlatformType !== "Linux") {
    throw new CertwheelError(`the instance ${InstanceId} runs ${PlatformType}, not Linux`, {
      fix: "Correct the asset's address.",
    });
  }
  return InstanceId;
}
