import { type Command, Option } from "commander";
import type { Engine } from "../../engine/engine.js";
import type { ImportOptions, ImportResult } from "../../rotation/import.js";
import { readUserFile, replaceFile } from "../../runtime/files.js";
import { type InventoryFormatFlags, inventoryFormatOf, inventoryFormatOption } from "../flags.js";
import { counted, describeError, note, print, printJson, streamJson, table } from "../output.js";
import { examples, keepHeapSmall, type Session } from "../session.js";

interface Json {
  readonly json?: boolean;
}

/** The flags of `assets add`, by the field that each sets. */
const FIELD_FLAGS = {
  host_platform: ["--platform <name>", "host_platform, such as linux"],
  common_name: ["--common-name <name>", "the certificate's first name (default: the system name)"],
  subject_alternative_name: ["--san <name...>", "its further names"],
  address: ["--address <host[:port]>", "where to manage it"],
  verify_address: ["--verify-address <host:port>", "where the certificate is served"],
  profile: ["--profile <name>", "key in the config's profiles"],
  certificate_authority: ["--ca <name>", "key in the config's certificate_authorities"],
  key_type: ["--key-type <type>", "rsa2048, rsa3072, rsa4096, ec256 or ec384"],
  binding: ["--binding <name>", "what uses the certificate on an appliance"],
  group: ["--group <name>", "assets of one group never rotate at the same time"],
  device_fingerprint: ["--device-fingerprint <sha256>", "pin an appliance's management certificate"],
  certificate_validation: [
    "--certificate-validation <true|false>",
    "false: do not check that certificate until a rotation succeeds",
  ],
  os_version: ["--os-version <version>", "for routing"],
  device_model: ["--model <name>", "for routing"],
  certificate_expiration: ["--expires <time>", "when its present certificate expires"],
  data_center: ["--data-center <name>", "for search"],
} as const;

export function addAssetCommands(program: Command, session: Session): void {
  const assets = program.command("assets").description("import, list, add, remove and export the inventory");
  examples(assets, "assets import inventory.csv", "assets list");
  for (const add of [addImport, addList, addAdd, addRemove, addExport]) add(assets, session);
}

function printSaved(result: ImportResult, json: boolean | undefined): void {
  for (const warning of result.warnings) note(`warning: ${warning}`);
  if (json) printJson(result);
  else print(`${result.added} added, ${result.updated} updated, ${result.unchanged} unchanged.`);
}

function listed(engine: Engine, session: Session) {
  return engine.listAssets((error) => {
    note(`certwheel: ${describeError(error)}`);
    session.failIf(true);
  });
}

function addImport(assets: Command, session: Session): void {
  const command = assets
    .command("import")
    .description("add or update assets from a file: every row, or none")
    .argument("<file>", "CSV, TSV, JSON, JSON Lines or `aws dynamodb scan` output; - for standard input")
    .option("--encoding <name>", "the file's code page, such as windows-1251, if it is not Unicode")
    .addOption(new Option("--date-order <order>", "how to read a date such as 03/04/2027").choices(["dmy", "mdy"]))
    .option("--json", "print the counts as JSON")
    .action((file: string, { json, ...options }: Json & ImportOptions) =>
      session.withEngine(async (engine) => {
        await keepHeapSmall();
        const { MAX_INVENTORY_BYTES } = await import("../../inventory/read-inventory.js");
        printSaved(
          await engine.importAssets(await readUserFile(file, { maxBytes: MAX_INVENTORY_BYTES }), options),
          json,
        );
      }),
    );
  examples(command, "assets import inventory.csv", "assets import export.csv --date-order dmy");
}

function addList(assets: Command, session: Session): void {
  const command = assets
    .command("list")
    .description("list the assets")
    .option("--json", "print an array of assets")
    .action(({ json }: Json) =>
      session.withEngine(async (engine) => {
        const all = await listed(engine, session);
        if (json) return streamJson(all);
        const rows = all.map((asset) => [
          asset.system_name,
          asset.host_platform,
          asset.certificate_expiration,
          [...new Set([asset.common_name, ...asset.subject_alternative_name])].join(" "),
        ]);
        print(rows.length > 0 ? table(["ASSET", "PLATFORM", "EXPIRES (UTC)", "NAMES"], rows) : "There are no assets.");
      }),
    );
  examples(command, "assets list --json");
}

function addAdd(assets: Command, session: Session): void {
  const flags = Object.entries(FIELD_FLAGS).map(([field, [flag, help]]) => ({ field, option: new Option(flag, help) }));
  const command = assets
    .command("add")
    .description("add one asset, or change the fields that are given")
    .argument("<name>", "its system name");
  for (const { option } of flags) command.addOption(option);
  command.option("--json", "print the counts as JSON").action((name: string, given: Json & Record<string, unknown>) =>
    session.withEngine(async (engine) => {
      const fields = flags
        .map(({ field, option }) => [field, given[option.attributeName()]])
        .filter(([, value]) => value !== undefined);
      printSaved(await engine.saveAsset({ system_name: name, ...Object.fromEntries(fields) }), given.json);
    }),
  );
  examples(command, "assets add web1.example.com --platform linux --profile web --san www.example.com");
}

function addRemove(assets: Command, session: Session): void {
  const command = assets
    .command("remove")
    .description("stop managing assets; their devices and history stay as they are")
    .argument("<name...>", "their system names")
    .option("--force", "even in the middle of a switch")
    .option("--json", "print the names as JSON")
    .action((names: string[], { force, json }: Json & { force?: boolean }) =>
      session.withEngine(async (engine) => {
        const removed = await engine.removeAssets(names, { force });
        if (json) printJson({ removed });
        else print(`Removed ${counted(removed.length, "asset")}.`);
      }),
    );
  examples(command, "assets remove web1.example.com");
}

function addExport(assets: Command, session: Session): void {
  const command = assets
    .command("export")
    .description("write the inventory in a form that `assets import` takes")
    .argument("[file]", "where to write it (default: standard output)")
    .addOption(inventoryFormatOption())
    .option("--json", "the same as --format json")
    .action((file: string | undefined, options: InventoryFormatFlags) =>
      session.withEngine(async (engine) => {
        const [{ writeInventory }, { inventoryFields }] = await Promise.all([
          import("../../inventory/write-inventory.js"),
          import("../../rotation/records.js"),
        ]);
        const text = writeInventory(
          (await listed(engine, session)).map(inventoryFields),
          inventoryFormatOf(options, file),
        );
        if (file === undefined || file === "-") process.stdout.write(text);
        else await replaceFile(file, text);
      }),
    );
  examples(command, "assets export inventory.csv");
}
