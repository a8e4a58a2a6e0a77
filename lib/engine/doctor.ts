import { checked, examineAsset, examineAuthority } from "../rotation/doctor.js";
import type { Finding } from "../rotation/finding.js";
import { LoginGuard } from "../rotation/login-guard.js";
import type { TrackedAsset } from "../rotation/records.js";
import { mapConcurrently } from "../runtime/semaphore.js";
import { secretRef } from "../runtime/settings.js";
import type { Wiring } from "./wiring.js";
import { zoneFinding, zoneStatuses } from "./zones.js";

export interface Examination {
  /** An asset's name, or a part of the config such as `CA lets_encrypt`. */
  readonly subject: string;
  readonly findings: readonly Finding[];
}

/** Checks the config's parts, then these assets, or all of them. */
export async function doctor(wiring: Wiring, names: readonly string[], signal: AbortSignal): Promise<Examination[]> {
  const { inventory, config, redact } = wiring;
  const context = await wiring.context();
  const guard = new LoginGuard();
  const malformed: Finding[] = [];
  const assets: TrackedAsset[] =
    names.length > 0
      ? (await mapConcurrently(await inventory.resolve(names), 8, (name) => inventory.get(name))).flatMap(
          (a) => a ?? [],
        )
      : await inventory.list(({ message, fix }) => malformed.push({ check: "item", status: "fail", message, fix }));

  const parts: [string, () => Promise<Finding[]>][] = [
    ["inventory", async () => [inventoryFinding(assets.length), ...malformed]],
    ...Object.keys(config.settings.certificate_authorities).map((name): (typeof parts)[number] => [
      `CA ${name}`,
      () => examineAuthority(name, context, signal),
    ]),
    ["DNS", () => examineZones(wiring, signal)],
    ["alerts", () => examineNotifiers(wiring)],
    ...assets.map((asset): (typeof parts)[number] => [
      asset.system_name,
      () => examineAsset(asset, context, guard, signal),
    ]),
  ];
  return mapConcurrently(parts, context.concurrency, async ([subject, examine]) => ({
    subject,
    findings: (await examine()).map((finding) => ({
      ...finding,
      message: redact(finding.message),
      fix: finding.fix && redact(finding.fix),
    })),
  }));
}

async function examineZones({ config, records, context }: Wiring, signal: AbortSignal): Promise<Finding[]> {
  const findings = await Promise.all([
    checked("zones", async () => (await (await context()).dns()).inspect(signal)),
    checked("last use", async () => (await zoneStatuses(config.settings.dns, records)).map(zoneFinding)),
  ]);
  return findings.flat();
}

function inventoryFinding(count: number): Finding {
  return count > 0
    ? { check: "assets", status: "ok", message: `${count} to check.` }
    : { check: "assets", status: "warn", message: "There are none.", fix: "Run `certwheel assets import FILE`." };
}

async function examineNotifiers({ config, services }: Wiring): Promise<Finding[]> {
  const { notify } = config.settings;
  if (notify.length === 0) {
    const message = "None is configured, so only the exit status shows a failure.";
    return [{ check: "notify", status: "warn", message, fix: "Add one under notify." }];
  }
  const findings = notify.map((notifier) =>
    checked(notifier.type, async () => {
      const references = Object.values(notifier).flatMap((value) => secretRef.safeParse(value).data ?? []);
      for (const reference of references) await services.secrets.read(reference);
      return "Its secrets can be read. Nothing was sent.";
    }),
  );
  return (await Promise.all(findings)).flat();
}
