import {
  DescribeSecretCommand,
  GetSecretValueCommand,
  PutSecretValueCommand,
  SecretsManagerClient,
} from "@aws-sdk/client-secrets-manager";
import { awsClientOptions, awsErrorName, callAws, explainAws } from "../../runtime/aws-call.js";
import type { Clock } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import { decodeText } from "../../runtime/text.js";
import { regionOfSecret } from "../names.js";

type Send<T> = (client: SecretsManagerClient, options: { abortSignal: AbortSignal }) => Promise<T>;

/** The three calls that certwheel makes to Secrets Manager, each in the secret's own Region. */
export class SecretsApi {
  readonly #clients = new Map<string | undefined, SecretsManagerClient>();

  constructor(
    private readonly region: string | undefined,
    private readonly clock: Clock,
  ) {}

  /** The current version, or the one named. `undefined`: there is no such secret, or no such version of it. */
  async value(SecretId: string, VersionId?: string): Promise<string | undefined> {
    const command = new GetSecretValueCommand({ SecretId, VersionId });
    const answer = await this.#call(SecretId, "GetSecretValue", "ResourceNotFoundException", (client, options) =>
      client.send(command, options),
    );
    return answer && (answer.SecretString ?? decodeText(answer.SecretBinary ?? new Uint8Array()).text);
  }

  async exists(SecretId: string): Promise<boolean> {
    const command = new DescribeSecretCommand({ SecretId });
    const answer = await this.#call(SecretId, "DescribeSecret", "ResourceNotFoundException", (client, options) =>
      client.send(command, options),
    );
    return answer !== undefined;
  }

  /** Makes this version the current one. Returns `false` if it exists with another value. */
  async addVersion(SecretId: string, ClientRequestToken: string, SecretString: string): Promise<boolean> {
    const command = new PutSecretValueCommand({ SecretId, ClientRequestToken, SecretString });
    const answer = await this.#call(SecretId, "PutSecretValue", "ResourceExistsException", (client, options) =>
      client.send(command, options),
    );
    return answer !== undefined;
  }

  regionOf(id: string): Promise<string> {
    return this.#clientFor(id).config.region();
  }

  close(): void {
    for (const client of this.#clients.values()) client.destroy();
  }

  #clientFor(id: string): SecretsManagerClient {
    const region = regionOfSecret(id) ?? this.region;
    const client = this.#clients.get(region) ?? new SecretsManagerClient(awsClientOptions(region));
    this.#clients.set(region, client);
    return client;
  }

  async #call<T>(id: string, action: string, expectedError: string, send: Send<T>): Promise<T | undefined> {
    try {
      return await callAws((options) => send(this.#clientFor(id), options), { clock: this.clock });
    } catch (cause) {
      const name = awsErrorName(cause);
      if (name === expectedError) return undefined;
      const allow = `secretsmanager:${action} on it, and the use of its KMS key if that is your own`;
      const error = explainAws(cause, `The secret ${id} in Secrets Manager`, allow);
      if (name === "InvalidRequestException") {
        throw new CertwheelError(error.message, { fix: "If it is scheduled for deletion, restore it." });
      }
      if (name === "DecryptionFailure") {
        throw new CertwheelError(error.message, { fix: "Enable its KMS key, and allow kms:Decrypt on that." });
      }
      throw error;
    }
  }
}
