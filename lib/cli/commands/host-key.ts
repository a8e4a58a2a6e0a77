import type { Command } from "commander";
import { print } from "../output.js";
import { examples, type Session } from "../session.js";

export function addHostKeyCommand(program: Command, session: Session): void {
  const command = program
    .command("forget-host-key")
    .description("drop a pinned SSH host key, after a host was rebuilt")
    .argument("<address>", "host[:port], as in the asset's address")
    .action((address: string) =>
      session.withEngine(async (engine) => {
        await engine.forgetHostKey(address);
        print(`The next login to ${address} pins the host key that it finds.`);
      }),
    );
  examples(command, "forget-host-key web1.example.com");
}
