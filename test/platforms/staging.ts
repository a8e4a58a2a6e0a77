import { readFile } from "node:fs/promises";
import { assetSchema } from "../../lib/inventory/asset.js";
import type { Device, PlatformServices } from "../../lib/rotation/device.js";
import { LoginGuard } from "../../lib/rotation/login-guard.js";
import { systemClock } from "../../lib/runtime/clock.js";
import { createHttpClient } from "../../lib/runtime/http.js";
import { uninterrupted } from "../../lib/runtime/waiting.js";
import { parseChain } from "../../lib/x509/chain.js";
import type { KeyType } from "../../lib/x509/key-type.js";
import { subjectFor } from "../../lib/x509/subject.js";
import type { TestCa } from "../lab/test-ca.js";

let made = 0;

/** What the engine would hand to a device. */
export function newStaging(names: string[], keyType: KeyType = "ec256") {
  const notes: Record<string, string> = {};
  const warnings: string[] = [];
  return {
    id: `20270101-000000-${String(++made).padStart(7, "0")}`,
    subject: subjectFor(names, keyType),
    notes,
    remember: async (more: Record<string, string>) => void Object.assign(notes, more),
    warnings,
    warn: (message: string) => void warnings.push(message),
    signal: uninterrupted(),
  };
}

/** A new pair, installed and not yet live. */
export async function stage(device: Device, ca: TestCa, names: string[], keyType?: KeyType) {
  const staging = newStaging(names, keyType);
  const chain = parseChain(await ca.sign(await device.createRequest(staging)));
  await device.install(staging, chain);
  return { staging, chain, fingerprint: chain.leaf.fingerprint256 };
}

export async function rotate(device: Device, ca: TestCa, names: string[], keyType?: KeyType) {
  const staged = await stage(device, ca, names, keyType);
  await device.activate(staged.staging);
  await device.confirm?.(staged.staging);
  await device.cleanUp(staged.staging);
  return staged;
}

export function inspect(device: Device, keyType: KeyType = "ec256") {
  return device.inspect(subjectFor(["any.example.com"], keyType), uninterrupted());
}

export function platformServices(pinned = new Map<string, string>()): PlatformServices {
  return {
    clock: systemClock,
    secrets: { read: (reference) => Promise.reject(new Error(`no secret ${reference}`)), protect() {} },
    http: createHttpClient,
    readFile: (path) => readFile(path),
    pins: {
      get: async (name) => pinned.get(name),
      pin: async (name, value) => pinned.set(name, pinned.get(name) ?? value).get(name) ?? value,
    },
  };
}

/** What the engine would hand to a driver. `installed` holds the fingerprints that it would have noted at `install`. */
export function targetOf(
  fields,
  settings,
  credential,
  { roots = [], installed = new Set(), guard = new LoginGuard() } = {},
) {
  return {
    asset: assetSchema.parse(fields),
    settings,
    credential: async () => ({ name: "admin", ...credential }),
    guard,
    issuerRoots: async () => roots,
    installedHere: async (fingerprint) => installed.has(fingerprint),
  };
}
