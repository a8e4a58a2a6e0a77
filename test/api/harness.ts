import { Ajv2020 } from "ajv/dist/2020.js";
import { isPathOf } from "../../lib/api/app.js";
import { createApi } from "../../lib/api/index.js";
import { LocalBackend } from "../../lib/api/local/backend.js";
import { openApiDocument } from "../../lib/api/openapi.js";
import { routes } from "../../lib/api/routes/index.js";
import { parseConfig } from "../../lib/config/config.js";
import { callerWith } from "./callers.js";

const document = JSON.parse(JSON.stringify(openApiDocument(routes)));
const ajv = new Ajv2020({ strict: false, validateFormats: false });
const validators = new Map();

/** Throws unless the OpenAPI document describes this reply. */
export function checkReply(method, path, { status, headers, text }) {
  const { pathname } = new URL(path, "http://localhost");
  const route = routes.find((each) => each.method === method && isPathOf(each.path, pathname));
  const type = headers.get("content-type")?.split(";")[0];
  const refuse = (why) => new Error(`${method} ${path.slice(0, 200)} gave ${status}, ${why}: ${text.slice(0, 500)}`);
  const described =
    status >= 400 && type === "application/problem+json"
      ? document.components.responses.Problem
      : document.paths[route?.path]?.[method.toLowerCase()].responses[status];
  if (!described) throw refuse("which is not in the document");
  if (!described.content && text === "") return;
  if (!described.content?.[type]) throw refuse(`as ${type}, which is not in the document`);
  const { schema } = described.content[type];
  if (!schema) return;
  if (!validators.has(schema)) validators.set(schema, ajv.compile({ ...schema, components: document.components }));
  const validate = validators.get(schema);
  if (!validate(JSON.parse(text))) throw refuse(ajv.errorsText(validate.errors));
}

const UNLIMITED = { caller_per_minute: 1e9, anonymous_per_minute: 1e9 };

/**
 * The API in this process, on the local backend. `config` is a config file's content; rates are unlimited unless it
 * sets `api.limits`. A request's `as` is a role or `callerWith`'s terms, and `from` its address. A reply's `body` is
 * its JSON, or else its text. `backend.idle()` waits for the jobs, and `logged` holds what the server logged.
 */
export async function startApi({ config = {}, dir, ...options }) {
  const logged = [];
  const addresses = new WeakMap();
  const settings = { ...config, api: { limits: UNLIMITED, ...config.api } };
  const backend = await LocalBackend.open(parseConfig(settings, { directory: dir }), {
    ...options,
    addressOf: (request) => addresses.get(request),
    log: (message, error) => logged.push({ message, error }),
  });
  const { wiring } = backend;
  const app = createApi(backend);
  const callers = new Map();

  function headersOf(as) {
    const terms = typeof as === "string" ? { role: as } : as;
    if (!terms || terms.authorization) return terms;
    const key = JSON.stringify(terms);
    if (!callers.has(key)) callers.set(key, callerWith(wiring, terms));
    return callers.get(key);
  }

  async function request(method, path, { as = undefined, body = undefined, headers = {}, from = "127.0.0.1" } = {}) {
    const raw = body === undefined || typeof body === "string" || body instanceof Uint8Array;
    const caller = await headersOf(as);
    const sent = new Request(new URL(path, "http://localhost"), {
      method,
      body: raw ? body : JSON.stringify(body),
      headers: {
        ...(!raw && { "content-type": "application/json" }),
        ...(caller && { authorization: caller.authorization }),
        ...headers,
      },
    });
    addresses.set(sent, from);
    const response = await app.fetch(sent);
    const bytes = Buffer.from(await response.arrayBuffer());
    const reply = { status: response.status, headers: response.headers, bytes, text: bytes.toString() };
    if (reply.status === 500) throw new Error(`${method} ${path} gave 500`, { cause: logged.at(-1)?.error });
    checkReply(method, path, reply);
    const isJson = /^application\/(problem\+)?json\b/.test(reply.headers.get("content-type") ?? "");
    return { ...reply, body: isJson ? JSON.parse(reply.text) : reply.text, json: () => JSON.parse(reply.text) };
  }

  return { request, app, wiring, backend, logged, close: () => backend.close() };
}
