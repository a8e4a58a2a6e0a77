import { z } from "zod";
import { CertwheelError, InputError, messageOf } from "../../runtime/errors.js";
import { memoize } from "../../runtime/memo.js";
import type { Services } from "../../runtime/services.js";
import { abortable, uninterrupted } from "../../runtime/waiting.js";
import { loadPeer } from "../optional-peer.js";
import { GOOGLE_TOKEN_URL, type GoogleSettings } from "./googleclouddns.js";

const scopes = ["https://www.googleapis.com/auth/ndev.clouddns.readwrite"];

const serviceAccount = z.object({
  type: z.literal("service_account"),
  client_email: z.string().min(1),
  private_key: z.string().min(1),
});

function parseKey(text: string, zoneName: string) {
  try {
    return serviceAccount.parse(JSON.parse(text));
  } catch {
    // The parser's own message would quote the key.
    throw new InputError(`The service_account_key of ${zoneName} is not a service account's JSON key.`, {
      fix: "Point service_account_key at the whole JSON file that Google Cloud gave for the key.",
    });
  }
}

/** Gives the headers of a request. Google's library makes, keeps and renews the token. */
export async function googleSignIn(zoneName: string, settings: GoogleSettings, { secrets, http }: Services) {
  const { GoogleAuth, JWT } = await loadPeer(
    "google-auth-library",
    "googleclouddns",
    () => import("google-auth-library"),
  );

  const fetchImplementation: typeof fetch = async (...asked) => {
    const request = new Request(...asked);
    const { status, headers, body } = await http().send({
      url: request.url === GOOGLE_TOKEN_URL ? settings.token_url : request.url,
      method: request.method,
      headers: Object.fromEntries(request.headers),
      body: request.body ? await request.text() : undefined,
      signal: uninterrupted(),
    });
    return new Response(body.length > 0 ? body.toString() : null, { status, headers });
  };
  const transporterOptions = { fetchImplementation };

  const clientWith = memoize(async (key: string | undefined) => {
    if (key === undefined) {
      return new GoogleAuth({ scopes, projectId: settings.project, clientOptions: { transporterOptions } }).getClient();
    }
    const { client_email, private_key } = parseKey(key, zoneName);
    secrets.protect(private_key);
    return new JWT({ email: client_email, key: private_key, scopes, transporterOptions });
  });

  return async (signal: AbortSignal): Promise<Record<string, string>> => {
    try {
      const key = settings.service_account_key && (await secrets.read(settings.service_account_key));
      const signer = await abortable(clientWith(key), signal);
      const { token } = await abortable(signer.getAccessToken(), signal);
      if (!token) throw new Error("the answer has no token");
      secrets.protect(token);
      const { quotaProjectId } = signer;
      return { authorization: `Bearer ${token}`, ...(quotaProjectId && { "x-goog-user-project": quotaProjectId }) };
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof CertwheelError) throw error;
      // No cause: the library's error carries the whole request.
      throw new CertwheelError(`Google Cloud DNS zone ${zoneName}: cannot sign in: ${messageOf(error).slice(0, 300)}`, {
        fix: settings.service_account_key
          ? "Check service_account_key and this machine's clock, and that token_url can be reached."
          : "Set service_account_key, or set up default credentials (GOOGLE_APPLICATION_CREDENTIALS).",
      });
    }
  };
}
