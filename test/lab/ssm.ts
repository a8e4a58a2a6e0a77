import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { z } from "zod";
import { AwsFault, jsonService, type ServiceOptions, serveAws } from "./aws-json.js";
import { NO_SYSTEM_ROOTS } from "./openssl.js";

export interface SsmInstance {
  readonly id: string;
  readonly tags?: Readonly<Record<string, string>>;
  /** Default: Online. */
  pingStatus?: string;
  /** Default: Linux. */
  readonly platformType?: string;
}

export interface SsmOptions extends ServiceOptions {
  /** Every one of them is this machine. */
  readonly instances: readonly SsmInstance[];
  /** Each document's content, as an object or as JSON, by its name. */
  readonly documents?: Readonly<Record<string, object | string>>;
  readonly pageSize?: number;
  /** Added to the scripts' environment. */
  readonly env?: Readonly<Record<string, string>>;
}

const documentSchema = z.strictObject({
  schemaVersion: z.literal("2.2"),
  description: z.string().optional(),
  parameters: z.record(
    z.string().regex(/^[A-Za-z0-9]+$/),
    z.strictObject({
      type: z.literal("String"),
      description: z.string().optional(),
      default: z.string().optional(),
      allowedPattern: z.string().optional(),
      maxChars: z.int().optional(),
    }),
  ),
  mainSteps: z.tuple([
    z.strictObject({
      action: z.literal("aws:runShellScript"),
      name: z.string().regex(/^\w+$/),
      inputs: z.strictObject({ timeoutSeconds: z.string().default("3600"), runCommand: z.array(z.string()) }),
    }),
  ]),
});
const instanceId = z.string().regex(/^(i-(\w{8}|\w{17})|mi-\w{17})$/);
const sendSchema = z.strictObject({
  DocumentName: z.string().regex(/^[\w.:/-]{3,128}$/),
  InstanceIds: z.array(instanceId).min(1).max(50),
  Comment: z.string().max(100).optional(),
  TimeoutSeconds: z.int().min(30).max(2_592_000).optional(),
  Parameters: z.record(z.string(), z.array(z.string())).default({}),
});
const describeSchema = z.strictObject({
  Filters: z
    .array(z.strictObject({ Key: z.string().min(1), Values: z.array(z.string().min(1)).min(1).max(100) }))
    .default([]),
  MaxResults: z.int().min(5).max(50).default(10),
  NextToken: z.string().optional(),
});
const PLACEHOLDER = /\{\{\s*([^{}]*?)\s*\}\}/g;

function readDocument(content: object | string) {
  const json = typeof content === "string" ? content : JSON.stringify(content);
  const bytes = Buffer.byteLength(json);
  if (bytes > 64 * 1024) throw new AwsFault("MaxDocumentSizeExceeded", "The size limit of a document is 64 KB.");
  const { parameters, mainSteps } = documentSchema.parse(JSON.parse(json));
  const { inputs } = mainSteps[0];
  for (const [, name] of JSON.stringify(inputs).matchAll(PLACEHOLDER)) {
    if (!parameters[name]) throw new AwsFault("InvalidDocumentContent", `Parameter "${name}" is not declared.`);
  }
  return { bytes, parameters, inputs };
}

/** Pastes the values in as they are, which is what makes `allowedPattern` matter. */
function render({ bytes, parameters, inputs }: ReturnType<typeof readDocument>, given: Record<string, string[]>) {
  if (bytes + Buffer.byteLength(JSON.stringify(given)) > 97 * 1024) {
    throw new AwsFault("MaxDocumentSizeExceeded", "The total size of your parameter(s) and document exceeds 97KB.");
  }
  const invalid = (why: string) => new AwsFault("InvalidParameters", why);
  for (const [name, values] of Object.entries(given)) {
    if (!parameters[name] || values.length !== 1) throw invalid(`Parameter "${name}" is not a String of the document.`);
  }
  const filled = (name: string) => {
    const { allowedPattern = "", maxChars = Infinity, default: fallback } = parameters[name];
    const value = given[name]?.[0] ?? fallback;
    if (value === undefined) throw invalid(`Parameter "${name}" is required.`);
    if (value.length <= maxChars && new RegExp(allowedPattern).test(value)) return value;
    throw invalid(`Parameter "${name}" does not match its allowed pattern.`);
  };
  const values = new Map(Object.keys(parameters).map((name) => [name, filled(name)]));
  const paste = (line: string) => line.replace(PLACEHOLDER, (_, name) => values.get(name));
  return { script: `${inputs.runCommand.map(paste).join("\n")}\n`, seconds: Number(paste(inputs.timeoutSeconds)) };
}

/** Run Command, with scripts that really run. `handle` can be mounted for the target `AmazonSSM.*`. */
export function createSsm(options: SsmOptions) {
  const { instances, pageSize = 50 } = options;
  const documents = new Map<string, ReturnType<typeof readDocument>>();
  const addDocument = (name: string, content: object | string) => void documents.set(name, readDocument(content));
  for (const [name, content] of Object.entries(options.documents ?? {})) addDocument(name, content);
  const faults = {
    /** So many polls of each command find no invocation. */
    unknownPolls: 1,
    /** So many of the next calls are throttled. */
    throttled: 0,
    runTwice: false,
    /** Commands stay Pending until `release()`. */
    hold: false,
    /** Commands never run, and end with this `[Status, StatusDetails]`. */
    endAs: undefined as [string, string] | undefined,
    /** What the host prints before the script's own output. */
    noise: "",
  };
  const invocations = new Map<string, { unknownPolls: number; result: object }>();
  const held: (() => Promise<void>)[] = [];
  const running = new Map<() => void, Promise<unknown>>();

  function execute({ script, seconds }: ReturnType<typeof render>) {
    const dir = mkdtempSync(join(tmpdir(), "certwheel-ssm-"));
    writeFileSync(join(dir, "_script.sh"), script);
    const env = { PATH: process.env.PATH, ...NO_SYSTEM_ROOTS, ...options.env };
    const child = spawn("/bin/sh", ["_script.sh"], { cwd: dir, env, stdio: ["ignore", "pipe", "pipe"] });
    const output = { stdout: faults.noise, stderr: "" };
    for (const name of ["stdout", "stderr"])
      child[name].setEncoding("utf8").on("data", (text) => (output[name] += text));
    const kill = () => void child.kill("SIGKILL");
    const timer = setTimeout(kill, seconds * 1000);
    const done = new Promise<object>((resolve) => {
      child.on("close", (code) => {
        clearTimeout(timer);
        running.delete(kill);
        rmSync(dir, { recursive: true, force: true });
        const Status = child.killed ? "TimedOut" : code === 0 ? "Success" : "Failed";
        resolve({
          Status,
          StatusDetails: child.killed ? "ExecutionTimedOut" : Status,
          ResponseCode: code ?? 137,
          StandardOutputContent: output.stdout.slice(0, 24_000),
          StandardErrorContent: output.stderr.slice(0, 8000),
        });
      });
    });
    running.set(kill, done);
    return done;
  }

  function invoke(key: string, rendered: ReturnType<typeof render>) {
    const open = ([Status, StatusDetails = Status]: string[]) => ({
      Status,
      StatusDetails,
      ResponseCode: -1,
      StandardOutputContent: "",
      StandardErrorContent: "",
    });
    const invocation = { unknownPolls: faults.unknownPolls, result: open(faults.endAs ?? ["Pending"]) as object };
    invocations.set(key, invocation);
    const run = async () => {
      invocation.result = open(["InProgress"]);
      if (faults.runTwice) await execute(rendered);
      invocation.result = await execute(rendered);
    };
    if (faults.hold) held.push(run);
    else if (!faults.endAs) void run();
  }

  function matches({ id, tags = {}, pingStatus = "Online" }: SsmInstance, { Key, Values }) {
    if (Key.startsWith("tag:")) return Values.includes(tags[Key.slice(4)]);
    if (Key === "tag-key") return Values.some((name) => name in tags);
    return Values.includes(Key === "InstanceIds" ? id : pingStatus);
  }

  const actions = {
    DescribeInstanceInformation(input) {
      const { Filters, MaxResults, NextToken = "0" } = describeSchema.parse(input);
      const others = Filters.filter(({ Key }) => !/^tag(:.|-key$)/.test(Key));
      if (others.some(({ Key }) => !["InstanceIds", "PingStatus"].includes(Key))) {
        throw new AwsFault("InvalidFilterKey", "The specified key isn't valid.");
      }
      if (others.length > 0 && others.length < Filters.length) {
        throw new AwsFault("ValidationException", "Tag filters cannot be combined with other filter types.");
      }
      if (!/^\d+$/.test(NextToken)) throw new AwsFault("InvalidNextToken", "The specified token isn't valid.");
      const found = instances.filter((instance) => Filters.every((filter) => matches(instance, filter)));
      const end = Number(NextToken) + Math.min(MaxResults, pageSize);
      return {
        InstanceInformationList: found.slice(Number(NextToken), end).map((instance) => ({
          InstanceId: instance.id,
          PingStatus: instance.pingStatus ?? "Online",
          PlatformType: instance.platformType ?? "Linux",
        })),
        ...(end < found.length && { NextToken: String(end) }),
      };
    },
    SendCommand(input) {
      const { DocumentName, InstanceIds, Parameters } = sendSchema.parse(input);
      const document = documents.get(DocumentName.replace(/^arn:.*:document\//, ""));
      if (!document) throw new AwsFault("InvalidDocument", `Document ${DocumentName} does not exist.`);
      const online = (id) => instances.some((each) => each.id === id && (each.pingStatus ?? "Online") === "Online");
      if (!InstanceIds.every(online))
        throw new AwsFault("InvalidInstanceId", "Instances not in a valid state for account");
      const rendered = render(document, Parameters);
      const CommandId = randomUUID();
      for (const id of InstanceIds) invoke(`${CommandId} ${id}`, rendered);
      return { Command: { CommandId, DocumentName, InstanceIds, Parameters, Status: "Pending" } };
    },
    GetCommandInvocation(input) {
      const asked = z.strictObject({ CommandId: z.string().length(36), InstanceId: instanceId }).parse(input);
      const invocation = invocations.get(`${asked.CommandId} ${asked.InstanceId}`);
      if (!invocation || invocation.unknownPolls-- > 0) throw new AwsFault("InvocationDoesNotExist", "");
      return { ...asked, ...invocation.result };
    },
  };

  const service = jsonService("AmazonSSM", actions, {
    onCall(call) {
      if (faults.throttled > 0 && faults.throttled--) throw new AwsFault("ThrottlingException", "Rate exceeded");
      return options.onCall?.(call);
    },
  });

  return {
    ...service,
    instances,
    faults,
    invocations,
    addDocument,
    /** Runs the commands that were held, in order, and waits for them. */
    async release() {
      for (const run of held.splice(0)) await run();
    },
    /** Waits for the scripts that are running. */
    async idle() {
      while (running.size > 0) await Promise.all(running.values());
    },
    async stop() {
      faults.runTwice = false;
      for (const kill of running.keys()) kill();
      await Promise.all(running.values());
    },
  };
}

export type Ssm = Awaited<ReturnType<typeof startSsm>>;

export async function startSsm(options: SsmOptions) {
  const ssm = createSsm(options);
  const server = await serveAws(ssm.handle);
  return { ...ssm, ...server, stop: async () => void (await Promise.all([server.stop(), ssm.stop()])) };
}
