import { createHash } from "node:crypto";
import { InputError } from "../runtime/errors.js";

export interface AwsReference {
  /** A secret's name or ARN. */
  readonly id: string;
  /** A key of the JSON object that it holds. Absent: the whole text. */
  readonly field?: string;
}

const SECRET_ID = /^(?:arn:aws[a-z-]*:secretsmanager:([a-z0-9-]+):\d{12}:secret:)?[\w/+=.@-]{1,512}$/;

/** Reads `aws:SECRET_ID` or `aws:SECRET_ID#field`. The `aws:` may be left out. */
export function parseAwsReference(reference: string): AwsReference {
  const [id = "", ...rest] = reference.replace(/^aws:/, "").split("#");
  const field = rest.join("#");
  if (!SECRET_ID.test(id) || (rest.length > 0 && field === "")) {
    throw new InputError(`${JSON.stringify(reference.slice(0, 200))} does not name a secret of Secrets Manager.`, {
      fix: "Write aws:NAME or aws:ARN, with #field after it for one key of a JSON secret.",
    });
  }
  return field === "" ? { id } : { id, field };
}

/** The Region in a secret's ARN. A name has none. */
export function regionOfSecret(id: string): string | undefined {
  return SECRET_ID.exec(id)?.[1];
}

/** The secret that holds a deployment's ACME account key for one CA. */
export function accountSecretName(deployment: string, directoryUrl: string): string {
  const host = new URL(directoryUrl).hostname.replace(/[^a-z0-9.-]/g, "");
  // One host may serve several directories. The digest also keeps the name from ending like an ARN, in -XXXXXX.
  const digest = createHash("sha256").update(directoryUrl).digest("hex").slice(0, 12);
  return `${deployment}/acme-account/${host}/${digest}`;
}
