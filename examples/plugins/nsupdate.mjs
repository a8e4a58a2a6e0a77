// A DNS provider: hands each batch of TXT values to BIND's own nsupdate, with a key file.
import { execFile } from "node:child_process";

/** @type {import("certwheel").Plugin} */
export default ({ z, defineDnsProvider, CertwheelError }) =>
  defineDnsProvider({
    type: "nsupdate",
    description: "BIND's nsupdate program",
    settings: z.strictObject({
      program: z.string().default("nsupdate").describe("Path of nsupdate"),
      key_file: z.string().describe("Path of the TSIG key file"),
      server: z.ipv4().describe("Address of the primary name server"),
      port: z.int().default(53).describe("Its port"),
    }),
    create(zone, { program, key_file, server, port }) {
      const send = (verb, records, signal) =>
        new Promise((resolve, reject) => {
          const updates = records.map(({ name, value }) => `${verb} ${name}. 10 TXT ${JSON.stringify(value)}`);
          const child = execFile(program, ["-v", "-k", key_file], { signal, timeout: 60_000 }, (error, _, stderr) =>
            error ? reject(new CertwheelError(`nsupdate failed: ${stderr || error.message}`)) : resolve(),
          );
          child.stdin
            .on("error", () => {})
            .end([`server ${server} ${port}`, `zone ${zone.name}`, ...updates, "send", ""].join("\n"));
        });
      return {
        add: (records, signal) => send("add", records, signal),
        remove: (records, signal) => send("delete", records, signal),
      };
    },
  });
