import { execFileSync } from "node:child_process";
import { createHmac, randomBytes, randomUUID, X509Certificate } from "node:crypto";
import { DAY } from "../../../lib/runtime/clock.js";
import { once } from "../../../lib/runtime/memo.js";
import { createRoot } from "../../model/certificates.js";

export const KEY = randomBytes(32);
export const environment = { HOOK: `whsec_${KEY.toString("base64")}` };

export function signed(body, { key = KEY, at = Date.now() } = {}) {
  const [id, timestamp] = [`msg_${randomUUID()}`, String(Math.floor(at / 1000))];
  const signature = createHmac("sha256", key).update(`${id}.${timestamp}.`).update(body).digest("base64");
  return { "webhook-id": id, "webhook-timestamp": timestamp, "webhook-signature": `v1,b2xk v1,${signature}` };
}

export function send(api, type, data, { source = "corp", ...signing } = {}) {
  const body = JSON.stringify({ type: `certificate.${type}`, data });
  return api.request("POST", `/api/v1/ca-events/${source}`, { body, headers: signed(body, signing) });
}

/** Makes certificates that are valid from and to so many days from now. */
export function issuerNamed(title) {
  const root = createRoot(title);
  return (from = -1, to = 30, name = "laptop.example.com") => {
    const pem = root.sign([name], Date.now() + from * DAY, Date.now() + to * DAY);
    const { fingerprint256, serialNumber: serial } = new X509Certificate(pem);
    return { pem, fingerprint: fingerprint256.replaceAll(":", "").toLowerCase(), serial, issuer: `CN=${title}` };
  };
}

export const lookUp = (api, query, as = "DEVELOPER") =>
  api.request("GET", `/api/v1/certificates/status?${new URLSearchParams(query)}`, { as });

/** `python3` may be a slow wrapper. */
const python = once(async () => execFileSync("python3", ["-c", "import sys; print(sys.executable)"]).toString().trim());

/** Each query's rows, through Python's own SQLite on a read-only connection. One that takes 2,000 steps fails. */
export async function askSql(path, queries) {
  const program = `import json, sqlite3, sys
db = sqlite3.connect("file:" + sys.argv[1] + "?mode=ro", uri=True)
db.set_progress_handler(lambda: 1, 2000)
db.row_factory = sqlite3.Row
print(json.dumps([[{k: r[k] for k in r.keys() if r[k] is not None} for r in db.execute(q, a)] for q, *a in json.load(sys.stdin)]))`;
  return JSON.parse(
    execFileSync(await python(), ["-S", "-c", program, path], {
      input: JSON.stringify(queries),
      stdio: "pipe",
    }).toString(),
  );
}
