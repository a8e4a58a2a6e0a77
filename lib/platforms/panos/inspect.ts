import type { Asset } from "../../inventory/asset.js";
import type { Finding } from "../../rotation/finding.js";
import { CertwheelError, Deferral } from "../../runtime/errors.js";
import { NetworkError } from "../../runtime/http.js";
import type { Subject } from "../../x509/subject.js";
import { Binding } from "./binding.js";
import { commonNameOf } from "./certificates.js";
import { obstacles } from "./commit.js";
import { readHa } from "./ha.js";
import { entry, PANORAMA, SHARED } from "./names.js";
import { MissingRight, RIGHTS_FIX, unlessRefused } from "./reply.js";
import type { Session } from "./session.js";
import { findScope, readSystem, type System } from "./system.js";
import { all, textAt } from "./xml.js";

const ok = (check: string, message: string): Finding => ({ check, status: "ok", message });

export async function inspect(session: Session, asset: Asset, subject: Subject): Promise<Finding[]> {
  const system = await readSystem(session);
  const findings = [ok("login", `Logged in to ${session.address} as ${await session.username()}.`), versionOf(system)];
  const checks: Record<string, () => Promise<Finding[]>> = {
    names: async () => [ok("names", `The CSR's common name will be ${commonNameOf(subject)}.`)],
    rights: () => rights(session, system),
    HA: () => ha(session, asset),
    locks: async () => {
      const found = await obstacles(session);
      return found.length > 0 ? found : [ok("locks", "No other administrator holds a lock or is committing.")];
    },
    binding: () => binding(session, system, asset),
  };
  for (const [check, run] of Object.entries(checks)) {
    try {
      findings.push(...(await run()));
    } catch (error) {
      if (!(error instanceof CertwheelError) || error instanceof NetworkError) throw error;
      findings.push({
        check,
        status: error instanceof Deferral ? "busy" : "fail",
        message: error.message,
        fix: error.fix,
      });
    }
  }
  return findings;
}

function versionOf({ model, version }: System): Finding {
  const release = Number.parseFloat(version);
  const message = `${model} runs PAN-OS ${version}`;
  if (release >= 8.1 && release < 13) return ok("version", `${message}.`);
  return {
    check: "version",
    status: release < 8.1 ? "fail" : "warn",
    message: `${message}; certwheel knows 8.1 to 12.`,
  };
}

async function rights(session: Session, { panorama }: System): Promise<Finding[]> {
  const user = await session.username();
  // With no file and no name, these two can only be refused; what counts is why.
  for (const type of ["import", "export"]) {
    await session.call(`${type} certificates`, { type, category: "certificate" }).catch((error) => {
      if (error instanceof MissingRight || error instanceof NetworkError || !(error instanceof CertwheelError))
        throw error;
    });
  }
  // No commit request is harmless, so that right is looked up.
  const read = async (xpath: string) => (await session.candidate(xpath).catch(unlessRefused))?.[0];
  const role = await read(`/config/mgt-config/users/${entry(user)}/permissions/role-based`);
  const custom = textAt(role, "custom/profile");
  const roles = `${(panorama ? PANORAMA : SHARED).xpath}/admin-role`;
  const api = custom && (await read(`${roles}/${entry(custom)}/role/${panorama ? "panorama" : "device"}/xmlapi`));
  if (
    (api && textAt(api, "commit") !== "enable") ||
    all(role, "superreader").length + all(role, "devicereader").length > 0
  ) {
    throw new MissingRight(`The role of ${user} on ${session.address} may not commit.`, { fix: RIGHTS_FIX });
  }
  const known = api || (role && !custom);
  return [
    ok(
      "rights",
      known
        ? `${user} may import, export and commit.`
        : `${user} may import and export. Its role cannot be read, so the right to commit is unchecked.`,
    ),
  ];
}

async function ha(session: Session, asset: Asset): Promise<Finding[]> {
  const found = await readHa(session);
  if (!found) return [ok("HA", "It is not in an HA pair.")];
  const message = `${session.address} is the ${found.state} peer of an HA pair`;
  if (asset.binding === undefined || !/passive|suspended|non-functional/.test(found.state))
    return [ok("HA", `${message}.`)];
  const fix = "Give the asset the active peer's address.";
  return [
    {
      check: "HA",
      status: "warn",
      message: `${message}, so ${asset.binding} is served only if the commit reaches the other.`,
      fix,
    },
  ];
}

async function binding(session: Session, system: System, asset: Asset): Promise<Finding[]> {
  const scope = await findScope(session, system, asset.binding);
  const reference = new Binding(session, asset, scope);
  const { profile, previous, move } = await reference.plan();
  if (move) {
    const why = move.from
      ? `Management's profile ${move.from} may serve more than this interface`
      : "Management has no SSL/TLS service profile";
    return [ok("binding", `${why}, so it will get one of its own, ${profile}.`)];
  }
  const findings = [ok("binding", `The profile ${profile} in ${scope.label} serves ${previous ?? "no certificate"}.`)];
  if (asset.binding !== undefined && !scope.vsys && (await reference.managementProfile()) === profile) {
    const message = `The management interface uses ${profile} too, so it will serve this certificate as well.`;
    findings.push({
      check: "binding",
      status: "warn",
      message,
      fix: "Add an asset with no binding for the management interface.",
    });
  }
  return findings;
}
