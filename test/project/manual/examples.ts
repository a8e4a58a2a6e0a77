import { readFileSync } from "node:fs";
import { Ajv2020 } from "ajv/dist/2020.js";
import { z } from "zod";
import { problemSchema } from "../../../lib/api/problem.js";
import { routes } from "../../../lib/api/routes/index.js";
import { parseExecutionInput } from "../../../lib/cloud/execution-input.js";
import { readRoutingFile } from "../../../lib/inventory/routing-file.js";
import { platforms } from "../../../lib/platforms/registry.js";
import { outcomeSchema } from "../../../lib/rotation/outcome.js";
import { messageOf } from "../../../lib/runtime/errors.js";
import { checkConfig, checkInventory, configAround } from "./configs.js";
import { type Code, codeIn, faultAt, filesIn, type Page } from "./markdown.js";

const ajv = new Ajv2020({ strict: false, validateFormats: false });

/** An example may leave fields out, but those that it has must exist, and be right. */
function excerptOf(schema: z.ZodType) {
  const override = ({ jsonSchema }) => {
    if (jsonSchema.properties) Object.assign(jsonSchema, { required: [], additionalProperties: false });
  };
  const { $ref, ...excerpt } = z.toJSONSchema(schema, { io: "input", unrepresentable: "any", override });
  // A schema that has a name is only referred to.
  return { ...excerpt, ...excerpt.$defs?.[$ref?.split("/").at(-1)] };
}

function checkExcerpt(excerpts: object[], value: unknown): void {
  if (!excerpts.some((excerpt) => ajv.validate(excerpt, value))) throw new Error(ajv.errorsText());
}

const apiBodies = [problemSchema, ...routes.flatMap(({ body, replies }) => [body, ...Object.values(replies).flat()])]
  .filter((shape) => shape instanceof z.ZodType)
  .map((shape) => excerptOf(shape instanceof z.ZodArray ? shape.element : shape));

function bodiesWithKeysOf(value: object) {
  const hasAll = ({ properties = {} }) => Object.keys(value).every((key) => key in properties);
  return apiBodies.filter((body) => [body, ...(body.anyOf ?? body.oneOf ?? [])].some(hasAll));
}

export function checkRouting(value: unknown): void {
  const known = ["PENDING", ...platforms.map(({ name }) => name)];
  for (const { rotator } of [...readRoutingFile(Buffer.from(JSON.stringify(value)), "routing").values()].flat())
    if (!known.includes(rotator)) throw new Error(`there is no rotator ${rotator}`);
}

function checkRoute53Policy({ Statement }): void {
  const source = filesIn("lib/dns/providers/route53", ".ts").map((file) => readFileSync(file, "utf8"));
  for (const action of Statement.flatMap(({ Action }) => Action)) {
    const call = `new ${action.replace("route53:", "")}Command(`;
    if (!source.some((text) => text.includes(call))) throw new Error(`certwheel does not call ${action}`);
  }
}

const checkOutcomes = (outcomes: unknown) => checkExcerpt([excerptOf(z.array(outcomeSchema))], outcomes);

/** What a JSON example can be: how to tell, and how to check it. The first that fits decides. */
const KINDS: [name: string, fits: (value) => unknown, check: (value) => unknown][] = [
  [
    "inventory",
    (value) => value.system_name && value.host_platform && !value.status,
    (value) => checkInventory(JSON.stringify(value)),
  ],
  ["routing file", (value) => typeof value.platform === "object", checkRouting],
  ["run's results", (value) => value.results, ({ results }) => checkOutcomes(results)],
  ["IAM policy", (value) => value.Statement, checkRoute53Policy],
  [
    "alert",
    (value) => value.type === "certwheel.alert",
    ({ data }) => checkOutcomes(data.items.map(({ kind: _, change: __, urgency: ___, ...outcome }) => outcome)),
  ],
  [
    "CA's event",
    (value) => /^certificate\.(issued|revoked)$/.test(value.type),
    ({ type, data }) => {
      const needed = type === "certificate.issued" ? ["certificate"] : ["issuer", "serial"];
      for (const key of needed) if (!data[key]) throw new Error(`it lacks data.${key}`);
    },
  ],
  ["config", configAround, (value) => checkConfig(configAround(value))],
  ["execution's input", (value) => value.assets || value.dry_run || value.check, parseExecutionInput],
  ["API body", (value) => bodiesWithKeysOf(value).length > 0, (value) => checkExcerpt(bodiesWithKeysOf(value), value)],
];

/** JSON is known by its looks too, so that leaving out the block's language does not hide it. */
const isJson = ({ language, text }: Code) =>
  language.startsWith("json") || (language === "" && /^(\[\s*)?(\{\s*)?"[^"]+":/.test(text));

const parse = ({ text }: Code) => JSON.parse(text.startsWith('"') ? `{${text}}` : text);

async function checkJson(code: Code): Promise<void> {
  for (const value of [parse(code)].flat()) {
    const [name, , check] = KINDS.find(([, fits]) => fits(value)) ?? [];
    if (!check) throw new Error(`this JSON is none of: ${KINDS.map(([kind]) => kind).join(", ")}`);
    try {
      await check(value);
    } catch (cause) {
      throw new Error(`not a valid ${name}: ${messageOf(cause)}`);
    }
  }
}

export const examplesIn = (page: Page) => codeIn(page).filter((code) => isJson(code) || code.language === "csv");

export async function exampleFaults(page: Page): Promise<string[]> {
  const faults: string[] = [];
  let config: object | undefined;
  for (const code of examplesIn(page)) {
    try {
      await (code.language === "csv" ? checkInventory(code.text, config) : checkJson(code));
      if (isJson(code)) config = configAround(parse(code)) ?? config;
    } catch (error) {
      faults.push(faultAt(code, messageOf(error)));
    }
  }
  return faults;
}
