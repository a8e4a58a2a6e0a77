import { join } from "node:path";
import type { Command } from "commander";
import type { RunningServer } from "../../api/local/server.js";
import { InputError } from "../../runtime/errors.js";
import { describeError, note, print } from "../output.js";
import { EXIT, examples, type Session } from "../session.js";

interface Flags {
  readonly port: string;
  readonly host: string;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly schedule?: string | true;
}

export function addServeCommand(program: Command, session: Session): void {
  const command = program
    .command("serve")
    .description("serve the API and the console")
    .option("--port <n>", "the port; 0 takes a free one", "8080")
    .option("--host <address>", "the address to listen on", "127.0.0.1")
    .option("--tls-cert <file>", "serve HTTPS with this PEM chain; SIGHUP reads it again")
    .option("--tls-key <file>", "its private key")
    .option("--schedule [when]", "also rotate what is due: daily at 02:30 (UTC), every 6h, or every run_interval_hours")
    .action((flags: Flags) => serve(flags, session));
  examples(command, "serve --port 8080", "serve --host 0.0.0.0 --tls-cert api.pem --tls-key api.key --schedule 02:30");
}

async function serve({ port, host, tlsCert, tlsKey, schedule: when }: Flags, session: Session): Promise<void> {
  if (!/^\d{1,5}$/.test(port) || Number(port) > 65_535) throw new InputError("--port takes a number from 0 to 65535.");
  // Node takes an empty host for every address.
  if (host.trim() === "") throw new InputError("--host is empty.", { fix: "Give 0.0.0.0 to listen everywhere." });
  if ((tlsCert === undefined) !== (tlsKey === undefined)) throw new InputError("--tls-cert and --tls-key go together.");
  const tls = tlsCert === undefined || tlsKey === undefined ? undefined : { cert: tlsCert, key: tlsKey };
  const [{ loadConfig }, { startServer }, { latestTurn, parseSchedule }] = await Promise.all([
    import("../../config/config.js"),
    import("../../api/local/server.js"),
    import("../../api/local/schedule.js"),
  ]);
  const config = await loadConfig(session.configPath);
  const schedule =
    when === undefined
      ? undefined
      : parseSchedule(when === true ? undefined : when, config.settings.run_interval_hours);

  const log = (message: string, error?: unknown) =>
    note(`${new Date().toISOString()} ${message}${error === undefined ? "" : ` ${describeError(error)}`}`);
  // In the bundle, the module's URL is the path of the one script.
  const consoleFolder = join(import.meta.url, "../console");
  const server = await startServer(config, { host, port: Number(port), tls, schedule, log, consoleFolder });
  const stopped = untilStopped(server, tls !== undefined);
  if (!tls && !server.isLoopback)
    note("warning: this is plain HTTP, so passwords and tokens cross the network in the clear. Give --tls-cert.");
  if (schedule)
    note(`The next run is at ${new Date(latestTurn(schedule, Date.now()) + schedule.everyMs).toISOString()}.`);
  print(`Listening on ${server.url}`);
  await stopped;
  note("Stopping: finishing or undoing the steps in hand. Ctrl-C again leaves them to the next start.");
  await server.close();
}

function untilStopped(server: RunningServer, hasTls: boolean): Promise<void> {
  process.on("SIGHUP", () => {
    server.reload().then(
      () => note(hasTls ? "The TLS certificate was read again." : "There is no TLS certificate to read again."),
      (error) => note(`The old TLS certificate stays: ${describeError(error)}`),
    );
  });
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    const stop = (signal: NodeJS.Signals) => {
      firstAt ??= Date.now();
      // npm and sudo pass on a Ctrl-C that the terminal has already delivered, so one press can arrive twice.
      if (signal === "SIGINT" && Date.now() - firstAt > 500) process.exit(EXIT.failed);
      resolve();
    };
    process.on("SIGINT", stop).on("SIGTERM", stop);
  });
}
