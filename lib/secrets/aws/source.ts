import { z } from "zod";
import { CertwheelError } from "../../runtime/errors.js";
import { memoize } from "../../runtime/memo.js";
import { parseAwsReference } from "../names.js";
import type { SecretSource } from "../secrets.js";
import type { SecretsApi } from "./api.js";

const objectSchema = z.record(z.string(), z.unknown());

/** Each secret is fetched once, however many of its fields are read. */
export function fromSecretsManager(open: () => Promise<SecretsApi>): SecretSource {
  const textOf = memoize(async (id: string) => {
    const api = await open();
    const text = await api.value(id);
    if (text !== undefined) return text;
    throw new CertwheelError(
      `The secret ${id} is not in Secrets Manager in ${await api.regionOf(id)}, or has no value.`,
      {
        fix: "Create it and give it a value. Name a secret of another Region or account by its ARN.",
      },
    );
  });
  return async (name) => {
    const { id, field } = parseAwsReference(`aws:${name}`);
    const text = await textOf(id);
    return field === undefined ? text : fieldOf(id, fieldsOf(id, text), field);
  };
}

function fieldsOf(id: string, text: string): Record<string, unknown> {
  try {
    return objectSchema.parse(JSON.parse(text));
  } catch {
    // The parser's own message quotes the text.
    throw new CertwheelError(`The secret ${id} is not a JSON object, so it has no fields.`, {
      fix: `Correct its JSON, or write aws:${id} for its whole text.`,
    });
  }
}

function fieldOf(id: string, fields: Record<string, unknown>, field: string): string {
  if (!Object.hasOwn(fields, field)) {
    const names = Object.keys(fields).map((name) => JSON.stringify(name.slice(0, 60)));
    throw new CertwheelError(
      `The secret ${id} has no field "${field}"; it has ${names.slice(0, 20).join(", ") || "none"}.`,
      {
        fix: "Add the field, or correct what follows the #.",
      },
    );
  }
  const value = fields[field];
  if (typeof value === "string") return value;
  // Parsing may have changed a number's digits, and a wrong password can lock an account.
  throw new CertwheelError(`The field "${field}" of the secret ${id} is not text.`, {
    fix: "Put it in double quotes.",
  });
}
