import { randomUUID } from "node:crypto";
import { z } from "zod";
import { AwsFault, jsonService, type ServiceOptions, serveAws } from "./aws-json.js";

export interface SecretsManagerOptions extends ServiceOptions {
  /** By name. `undefined` or `null`: a secret with no value. */
  readonly secrets?: Readonly<Record<string, string | Buffer | undefined | null>>;
  readonly region?: string;
  readonly account?: string;
}

interface Secret {
  readonly name: string;
  readonly arn: string;
  /** Oldest first; the last is AWSCURRENT. */
  readonly versions: { readonly id: string; readonly value: string | Buffer }[];
  deleted: boolean;
}

const SecretId = z.string().min(1).max(2048);
const versionId = z.string().min(32).max(64);
const NOT_FOUND = "Secrets Manager can't find the specified secret";

/** The calls that read and write a secret's value. `handle` can be mounted for the target `secretsmanager.*`. */
export function createSecretsManager(options: SecretsManagerOptions = {}) {
  const { region = "us-east-1", account = "123456789012" } = options;
  const secrets = new Map<string, Secret>();
  /** `staleReads`: so many GetSecretValue calls do not yet see what PutSecretValue wrote last. */
  const faults = { staleReads: 0 };
  let lastWritten: object | undefined;

  /** Creates the secret if need be, and gives it a new version if there is a value. Returns its ARN. */
  function set(name: string, value?: string | Buffer | null) {
    const arn = `arn:aws:secretsmanager:${region}:${account}:secret:${name}-AbCdEf`;
    const secret = secrets.get(name) ?? { name, arn, versions: [], deleted: false };
    secrets.set(name, secret);
    if (value !== undefined && value !== null) secret.versions.push({ id: randomUUID(), value });
    return arn;
  }
  for (const [name, value] of Object.entries(options.secrets ?? {})) set(name, value);

  /** By name, ARN, or ARN without its last six characters. */
  const find = (id: string) =>
    [...secrets.values()].find(({ name, arn }) => [name, arn, arn.slice(0, -7)].includes(id));

  function secretOf(id: string, calledIn: string | undefined, { evenDeleted = false } = {}) {
    const secret = calledIn === region ? find(id) : undefined;
    if (!secret) throw new AwsFault("ResourceNotFoundException", `${NOT_FOUND}.`);
    if (!secret.deleted || evenDeleted) return secret;
    throw new AwsFault(
      "InvalidRequestException",
      "You can't perform this operation on the secret because it was marked for deletion.",
    );
  }

  const stagesAt = (fromEnd: number) => [["AWSCURRENT"], ["AWSPREVIOUS"]][fromEnd] ?? [];

  const service = jsonService(
    "secretsmanager",
    {
      GetSecretValue(input, call) {
        const asked = z
          .strictObject({ SecretId, VersionId: versionId.optional(), VersionStage: z.string().optional() })
          .parse(input);
        const { name, arn, versions } = secretOf(asked.SecretId, call.region);
        const stale = lastWritten !== undefined && faults.staleReads > 0 && faults.staleReads-- > 0;
        const visible = versions.filter((version) => !stale || version !== lastWritten).toReversed();
        const stage = asked.VersionStage ?? (asked.VersionId ? undefined : "AWSCURRENT");
        const index = visible.findIndex(
          ({ id }, at) => id === (asked.VersionId ?? id) && (!stage || stagesAt(at).includes(stage)),
        );
        if (index < 0) {
          const which = stage ? `staging label: ${stage}` : `VersionId: ${asked.VersionId}`;
          throw new AwsFault("ResourceNotFoundException", `${NOT_FOUND} value for ${which}`);
        }
        const { id, value } = visible[index];
        const content =
          typeof value === "string" ? { SecretString: value } : { SecretBinary: value.toString("base64") };
        return { ARN: arn, Name: name, VersionId: id, VersionStages: stagesAt(index), ...content };
      },
      PutSecretValue(input, call) {
        const asked = z
          .strictObject({ SecretId, ClientRequestToken: versionId, SecretString: z.string().min(1).max(65_536) })
          .parse(input);
        const { name, arn, versions } = secretOf(asked.SecretId, call.region);
        const version = { id: asked.ClientRequestToken, value: asked.SecretString };
        const existing = versions.find(({ id }) => id === version.id);
        if (existing && existing.value !== version.value) {
          throw new AwsFault(
            "ResourceExistsException",
            "You can't modify an existing version, you can only create a new version.",
          );
        }
        if (!existing) {
          versions.push(version);
          lastWritten = version;
        }
        const VersionStages = stagesAt(versions.toReversed().indexOf(existing ?? version));
        return { ARN: arn, Name: name, VersionId: version.id, VersionStages };
      },
      DescribeSecret(input, call) {
        const id = z.strictObject({ SecretId }).parse(input).SecretId;
        const { name, arn, versions, deleted } = secretOf(id, call.region, { evenDeleted: true });
        const staged = versions.slice(-2).toReversed();
        return {
          ARN: arn,
          Name: name,
          ...(deleted && { DeletedDate: Date.now() / 1000 }),
          ...(staged.length > 0 && {
            VersionIdsToStages: Object.fromEntries(staged.map((version, at) => [version.id, stagesAt(at)])),
          }),
        };
      },
    },
    options,
  );

  return {
    ...service,
    faults,
    secrets,
    set,
    arnOf: (id: string) => find(id)?.arn,
    /** The current value. */
    get: (id: string) => find(id)?.versions.at(-1)?.value,
  };
}

export type SecretsManager = Awaited<ReturnType<typeof startSecretsManager>>;

export async function startSecretsManager(options?: SecretsManagerOptions) {
  const simulator = createSecretsManager(options);
  return { ...simulator, ...(await serveAws(simulator.handle)) };
}
