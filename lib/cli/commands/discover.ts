import { access, constants } from "node:fs/promises";
import { dirname } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import { SECOND } from "../../runtime/clock.js";
import { CertwheelError, InputError } from "../../runtime/errors.js";
import { fileProblem, readUserFile, replaceFile } from "../../runtime/files.js";
import { type InventoryFormatFlags, inventoryFormatOf, inventoryFormatOption } from "../flags.js";
import { counted, note } from "../output.js";
import { examples, type Session } from "../session.js";

interface Flags extends InventoryFormatFlags {
  readonly targets?: string;
  readonly ports: string;
  readonly platform?: string;
  readonly out?: string;
  readonly concurrency: number;
  readonly timeout: number;
}

export function addDiscoverCommand(program: Command, session: Session): void {
  const command = program
    .command("discover")
    .description("probe hosts and ranges for certificates, and write an inventory; needs no config")
    .argument("[target...]", "host, host:port or CIDR range")
    .option("--targets <file>", "a file with one target a line; - for standard input")
    .option("--ports <list>", "for targets without one, such as 443,8443-8445", "443")
    .option("--platform <name>", "the host_platform of those whose certificate does not give it away")
    .option("--out <file>", "where to write the inventory (default: standard output)")
    .addOption(inventoryFormatOption())
    .option("--json", "the same as --format json")
    .option("--concurrency <count>", "probes at once", within(1, 512, /^\d+$/), 64)
    .option("--timeout <seconds>", "for each probe", within(0.1, 60, /^\d*\.?\d+$/), 3)
    .action((typed: string[], flags: Flags) => carryOut(typed, flags, session));
  examples(command, "discover 192.0.2.0/24 --ports 443,8443 --out found.csv", "discover --targets hosts.txt");
}

function within(least: number, most: number, shape: RegExp) {
  return (text: string): number => {
    if (shape.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a number from ${least} to ${most}.`);
  };
}

async function carryOut(typed: readonly string[], flags: Flags, session: Session): Promise<void> {
  const [{ discover }, { UNIDENTIFIED }, { assetFields }, { writeInventory }] = await Promise.all([
    import("../../inventory/discovery/discover.js"),
    import("../../inventory/discovery/draft.js"),
    import("../../inventory/asset.js"),
    import("../../inventory/write-inventory.js"),
  ]);
  const { concurrency, platform } = flags;
  const out = flags.out === "-" ? undefined : flags.out;
  const targets = await targetsOf(typed, flags);
  if (!assetFields.shape.host_platform.optional().safeParse(platform).success) {
    throw new InputError("--platform must be one line of at most 255 characters.");
  }
  if (out !== undefined) {
    await access(dirname(out), constants.W_OK).catch((error) => {
      throw new InputError(`${out} cannot be written: ${fileProblem(error)}.`);
    });
  }

  const { drafts, silent } = await session.interruptible((signal) =>
    discover(targets, { concurrency, platform, signal, timeoutMs: flags.timeout * SECOND }),
  );
  for (const problem of silent) note(problem);
  if (drafts.length === 0) {
    throw new CertwheelError(
      `No certificate was found with ${counted(targets.length, "probe")}, so nothing was written.`,
      {
        fix: "Check the targets and --ports, and that they can be reached from here.",
      },
    );
  }
  const assets = drafts.map(({ asset }) => asset);
  const text = writeInventory(assets, inventoryFormatOf(flags, out));
  if (out === undefined) process.stdout.write(text);
  else await replaceFile(out, text);

  for (const { asset, notes } of drafts) for (const remark of notes) note(`${asset.verify_address}: ${remark}`);
  note(`Found ${counted(assets.length, "certificate")} with ${counted(targets.length, "probe")}.`);
  const unknown = assets.filter(({ host_platform }) => host_platform === UNIDENTIFIED).length;
  if (unknown > 0) note(`Set the host_platform of the ${unknown} marked ${UNIDENTIFIED}: no run rotates those.`);
  session.failIf(silent.length > 0);
}

async function targetsOf(typed: readonly string[], { targets: file, ports }: Flags) {
  const { expandTargets, MAX_TARGETS_BYTES, parsePorts, readTargetsFile } = await import(
    "../../inventory/discovery/targets.js"
  );
  const listed =
    file === undefined ? [] : readTargetsFile(await readUserFile(file, { maxBytes: MAX_TARGETS_BYTES }), file);
  const targets = expandTargets([...typed, ...listed], parsePorts(ports));
  if (targets.length > 0) return targets;
  throw new InputError("There is nothing to probe.", {
    fix: "Name hosts or CIDR ranges, or a file of them with --targets.",
  });
}
