import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { expect, vi } from "vitest";
import { readCsr } from "../../lib/x509/csr.js";
import { hex } from "../lab/cli.js";

/** At any instant. A web server that is restarting is given the time for that, but no help. */
export async function expectWorkingPairs(fleet) {
  for (const { certPath, keyPath } of Object.values(fleet.sites)) {
    // A switch that runs on after the kill may fall between the two reads.
    await vi.waitFor(() => {
      const certificate = new X509Certificate(readFileSync(certPath));
      expect(certificate.checkPrivateKey(createPrivateKey(readFileSync(keyPath))), certPath).toBe(true);
    });
  }
  for (const asset of fleet.assets) {
    const look = async () => expect((await fleet.served(asset)).authorized, asset.system_name).toBe(true);
    await vi.waitFor(look, { timeout: 15_000 });
  }
}

/** By the CA's own log and the CSRs that reached it. */
export async function expectOneCertificatePerKey({ proxy, lab }) {
  const orders = new Map();
  for (const { path, payload } of proxy.requests.filter((request) => request.payload?.csr && !request.refused)) {
    const body = Buffer.from(payload.csr, "base64url").toString("base64");
    const csr = await readCsr(`-----BEGIN CERTIFICATE REQUEST-----\n${body}\n-----END CERTIFICATE REQUEST-----\n`);
    const key = csr.publicKey.export({ type: "spki", format: "pem" });
    expect(orders.get(key) ?? path, `a second order was finalized for a key of ${csr.names}`).toBe(path);
    orders.set(key, path);
  }
  expect(lab.pebble.issued()).toBeLessThanOrEqual(orders.size);
}

/** After the run that follows a crash. */
export async function expectSettled(fleet) {
  const { engine, lab, appliances } = fleet;
  for (const asset of await engine.listAssets()) {
    const { system_name, certificate } = asset;
    const { fingerprint, authorized } = await fleet.served(asset);
    expect([hex(fingerprint), authorized], system_name).toEqual([certificate.fingerprint, true]);
    const open = (await engine.history(system_name, 10)).filter(({ status }) => status === "running");
    expect(open, `attempts of ${system_name} that are still running`).toEqual([]);
  }
  expect(await lab.bind.allTxt()).toEqual([]);
  for (const collection of ["progress", "published", "leases", "running"]) {
    const keys = (await fleet.stored(collection)).map(({ key }) => key);
    expect(keys, collection).toEqual([]);
  }
  expect(appliances.panos.state.journal, "uncommitted on PAN-OS").toEqual([]);
  for (const unit of [appliances["f5-management"], appliances["f5-client-ssl"]]) {
    expect(existsSync(unit.shell.onBox("/config/certwheel/armed")), "an armed timer").toBe(false);
    expect(unit.saved, "unsaved on the BIG-IP").toEqual(unit.config.snapshot());
    if (unit.ha) expect([unit.ha.status, unit.peer]).toEqual(["In Sync", unit.config.snapshot()]);
  }
}

/** The ACME account's key is the one secret that SQLite is meant to hold, under `accounts`. */
export async function expectNoSecrets(fleet, output) {
  const collections = [
    ...["assets", "progress", "issued", "published", "leases", "logins", "outages", "rollouts"],
    ...fleet.assets.map(({ system_name }) => `attempts/${system_name}`),
    ...(fleet.store === "dynamodb" ? ["accounts"] : []),
  ];
  const text = JSON.stringify([output, await Promise.all(collections.map(fleet.stored))]);
  const forms = (secret) => [JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret)];
  const tokens = Object.values(fleet.appliances).flatMap(
    (each) => each.issuedTokens ?? [...(each.tokens?.keys() ?? [])],
  );
  const secrets = [...fleet.secrets, ...tokens, "PRIVATE KEY"];
  expect(secrets.flatMap(forms).filter((secret) => text.includes(secret))).toEqual([]);
}
