import { DecryptCommand, EncryptCommand, KMSClient } from "@aws-sdk/client-kms";
import { awsClientOptions, awsErrorName, callAws, explainAws } from "../../runtime/aws-call.js";
import type { Clock } from "../../runtime/clock.js";
import { CertwheelError } from "../../runtime/errors.js";
import type { MasterKey } from "./master-key.js";

const NOT_THIS_KEY = ["IncorrectKeyException", "InvalidCiphertextException"];

export function kmsMasterKey(KeyId: string, clock: Clock): MasterKey {
  const client = new KMSClient(awsClientOptions(KeyId.split(":")[3]));
  const what = `The vault's KMS key ${KeyId}`;
  // The stack's policies ask for this context.
  const about = (id: string) => ({ KeyId, EncryptionContext: { certwheel: "vault", data_key: id } });
  const bytesOf = (answer: Uint8Array | undefined) => {
    if (answer) return Buffer.from(answer);
    throw new CertwheelError(`${what}: the answer is empty.`, { fix: "Try again." });
  };
  return {
    async wrap(id, Plaintext) {
      const command = new EncryptCommand({ ...about(id), Plaintext });
      const answer = await callAws((options) => client.send(command, options), { clock }).catch((cause) => {
        throw explainAws(cause, what, "kms:Encrypt on it");
      });
      return { by: "kms", data: bytesOf(answer.CiphertextBlob).toString("base64") };
    },
    async unwrap(id, { by, data }) {
      if (by !== "kms") return undefined;
      const command = new DecryptCommand({ ...about(id), CiphertextBlob: Buffer.from(data, "base64") });
      const answer = await callAws((options) => client.send(command, options), { clock }).catch((cause) => {
        if (NOT_THIS_KEY.includes(awsErrorName(cause))) return undefined;
        throw explainAws(cause, what, "kms:Decrypt on it");
      });
      return answer && bytesOf(answer.Plaintext);
    },
    close: () => client.destroy(),
  };
}
