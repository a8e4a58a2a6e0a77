import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { freePort } from "../ports.js";
import { isPair, Refusal } from "./configuration.js";
import { restOf } from "./rest.js";

/** The management web server, which REST runs behind. It reads its files only when it starts. */
export async function startHttpd(unit) {
  const { config, faults, switches } = unit;
  const rest = restOf(unit);
  const read = (path: string) => readFileSync(unit.shell.onBox(path), "utf8");

  function pair() {
    const { sslCertfile, sslCertkeyfile, sslCertchainfile } = config.httpd;
    const [file, key] = [read(sslCertfile), read(sslCertkeyfile)];
    if (!isPair(file, key)) throw new Error("AH02565: Certificate and private key do not match");
    const leaf = file.slice(0, file.indexOf("-----END CERTIFICATE-----") + 26);
    if (sslCertchainfile !== "none") return { key, cert: leaf + read(sslCertchainfile) };
    return { key, cert: switches.chainFromCertFile ? file : leaf };
  }

  const server = createServer(pair(), async (request, response) => {
    const entry = { method: request.method, path: request.url, body: "", status: 0 };
    let answer: unknown;
    try {
      const bytes = await buffer(request);
      unit.requests.push(Object.assign(entry, { body: bytes.toString() }));
      await faults.before?.(entry);
      answer = (await rest(request, bytes)) ?? {};
      entry.status = 200;
    } catch (error) {
      entry.status = error instanceof Refusal ? error.status : 500;
      answer = { code: entry.status, message: error.message, errorStack: [], apiError: 3 };
    }
    if (faults.dropAnswer?.(entry)) request.socket.destroy();
    else response.writeHead(entry.status, { "content-type": "application/json" }).end(JSON.stringify(answer));
  });

  const sockets = new Set();
  let up = true;
  let leftOver = false;
  server.on("connection", (socket) => {
    if (up) sockets.add(socket.on("close", () => sockets.delete(socket)));
    else socket.destroy();
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");

  function down() {
    up = false;
    for (const socket of sockets) socket.destroy();
    if (!switches.tokensSurviveRestart) unit.tokens.clear();
  }
  async function start() {
    await sleep(20);
    if (leftOver) throw new Error("(98)Address already in use: AH00072: make_sock: could not bind to address [::]:443");
    const loaded = pair();
    const fate = faults.httpd?.(loaded.cert);
    if (fate === "fails") throw new Error("Starting httpd: [FAILED]");
    if (fate === "dies") return;
    server.setSecureContext(loaded);
    up = true;
  }

  return {
    address: `127.0.0.1:${port}`,
    start,
    restart() {
      down();
      leftOver = switches.restartLeavesProcesses;
      return start();
    },
    kill() {
      down();
      leftOver = false;
    },
    async stop() {
      down();
      await once(server.close(), "close");
    },
  };
}
