import type { Device, Driver, Target } from "../../rotation/device.js";
import type { Finding } from "../../rotation/finding.js";
import type { Services } from "../../runtime/services.js";
import { ClientSsl } from "./client-ssl.js";
import { ConfigSync } from "./config-sync.js";
import { Management } from "./management.js";
import type { F5Settings } from "./platform.js";
import { profilePath } from "./profile.js";
import { Session } from "./session.js";
import { readUnit, rightsFinding, type Unit, versionFinding } from "./unit.js";

export function createF5Driver(services: Services): Driver<F5Settings> {
  return { open: (target) => openDevice(target, services), close: async () => {} };
}

function openDevice(target: Target<F5Settings>, services: Services): Device {
  const { asset, settings } = target;
  const { clock } = services;
  const path = asset.binding === undefined ? undefined : profilePath(asset.binding);
  const session = new Session(target, services);
  let known: Unit | undefined;
  const unit = async (signal: AbortSignal) => (known ??= await readUnit(session, signal));
  const group = async (signal: AbortSignal) => (await unit(signal)).group;
  const user = path
    ? new ClientSsl(
        session,
        new ConfigSync(session, group, clock, settings.sync_timeout_seconds),
        path,
        asset.system_name,
      )
    : new Management(session, group, clock, settings.revert_after_seconds);

  return {
    async inspect(subject, signal) {
      const version = versionFinding(await unit(signal));
      const login: Finding = { check: "login", status: "ok", message: `Logged in to ${session.address}.` };
      const findings = [...session.client.findings(), login, version, await rightsFinding(session, signal)];
      if (findings.some(({ status }) => status === "fail")) return findings;
      return [...findings, ...(await user.inspect(subject, signal))];
    },
    async cluster(signal) {
      const found = await group(signal);
      // Many pairs give their group the same name.
      return found && `f5 ${found.name} ${found.members[0]}`;
    },
    createRequest: (staging) => user.createRequest(staging),
    install: (staging, chain) => user.install(staging, chain),
    activate: (staging) => user.activate(staging),
    confirm: (staging) => user.confirm(staging),
    rollBack: (staging) => user.rollBack(staging),
    cleanUp: (staging) => user.cleanUp(staging),
    discard: (staging) => user.discard(staging),
    close: () => session.close(),
  };
}
