import { z } from "zod";
import { noteChanged } from "../../engine/changes.js";
import { formatExpiration } from "../../inventory/asset.js";
import { Collection } from "../../rotation/collection.js";
import { isSwitched } from "../../rotation/plan.js";
import { trackedAssetSchema } from "../../rotation/records.js";
import { ASSETS, type Stored } from "../../rotation/store.js";
import { DAY } from "../../runtime/clock.js";
import { assetFor, assetIfAny, listAssets, MALFORMED, maySee, notInInventory } from "../assets/reach.js";
import { requireOwner } from "../assets/rules.js";
import { saveOne } from "../assets/saving.js";
import { assetBody, assetPath, assetReply, instant, systemName } from "../assets/shapes.js";
import { flag, LINK, listReply, pageQuery, wholeNumber } from "../paging.js";
import { mayUseName } from "../principal.js";
import { Problem } from "../problem.js";
import { defineRoute, READ, WRITE } from "../route.js";

const tag = "Assets";
const exactly = z.string().optional().describe("Matches exactly.");

const search = defineRoute({
  method: "GET",
  path: "/api/v1/search",
  tag,
  summary: "List the assets that match every filter",
  access: READ,
  query: pageQuery.extend({
    system_name: systemName.optional(),
    ip_address: exactly,
    data_center: exactly,
    host_platform: exactly,
    origin: exactly,
    days_until_expiration: wholeNumber(-36_500, 36_500)
      .optional()
      .describe("Those that are known to expire within so many days, or to have expired."),
  }),
  replies: { 200: z.array(assetReply) },
  replyHeaders: { ...LINK, ...MALFORMED },
  async handle({ query, principal, request, backend }) {
    const { limit, cursor, system_name, days_until_expiration: days, ...fields } = query;
    const { wiring } = backend;
    const before =
      days === undefined ? undefined : formatExpiration(new Date(wiring.services.clock.now() + days * DAY));
    const filters = Object.entries(fields);
    const wanted = ({ value }: Pick<Stored, "value">) =>
      filters.every(([field, text]) => value[field] === text) &&
      // `None` sorts after every date.
      (before === undefined || String(value.certificate_expiration ?? "None") < before);
    if (system_name !== undefined) {
      const asset = mayUseName(principal, system_name) ? await wiring.inventory.get(system_name) : undefined;
      return { status: 200, body: asset && maySee(principal, asset) && wanted({ value: asset }) ? [asset] : [] };
    }
    const listing = await listAssets(backend, principal, { limit, cursor }, wanted);
    return listReply(listing, request, listing.headers);
  },
});

const show = defineRoute({
  method: "GET",
  path: "/api/v1/assets/{system_name}",
  tag,
  summary: "Show one asset",
  access: READ,
  params: assetPath,
  replies: { 200: assetReply },
  handle: async ({ params, principal, backend }) => ({
    status: 200,
    body: await assetFor(params.system_name, principal, backend.wiring),
  }),
});

const create = defineRoute({
  method: "POST",
  path: "/api/v1/assets",
  tag,
  summary: "Add an asset",
  access: WRITE,
  body: assetBody,
  replies: { 201: assetReply },
  replyHeaders: { location: "The asset." },
  async handle({ body, principal, actor, backend: { wiring } }) {
    const asset = await saveOne("create", { ...body, origin: "API" }, { principal, actor, wiring });
    return { status: 201, body: asset, headers: { location: `/api/v1/assets/${asset.system_name}` } };
  },
});

const update = defineRoute({
  method: "PUT",
  path: "/api/v1/assets",
  tag,
  summary: "Change the fields that are given; null returns one to its default",
  access: WRITE,
  body: assetBody,
  replies: { 200: assetReply },
  handle: async ({ body, principal, actor, backend: { wiring } }) => ({
    status: 200,
    body: await saveOne("update", body, { principal, actor, wiring }),
  }),
});

const remove = defineRoute({
  method: "DELETE",
  path: "/api/v1/assets/delete/{system_name}",
  tag,
  summary: "Remove an asset; its history stays",
  access: WRITE,
  params: assetPath,
  query: z.strictObject({ force: flag.describe("Even in the middle of a switch.") }),
  replies: { 204: null },
  async handle({ params: { system_name }, query: { force }, principal, actor, backend }) {
    const { wiring } = backend;
    // A caller with no limit on names may remove a malformed item too.
    const asset = principal.names && (await assetIfAny(system_name, principal, wiring));
    if (asset) requireOwner(principal, asset);
    if (!(await wiring.store.get(ASSETS, system_name))) throw notInInventory(system_name);
    if (!force && isSwitched(await wiring.records.progress.get(system_name))) {
      const fix = "Rotate it to finish or undo that, or add ?force=true.";
      throw new Problem(409, `${system_name} is in the middle of a switch.`, { fix });
    }
    await backend.engine(actor).removeAssets([system_name], { force });
    return { status: 204 };
  },
});

/** The key of each reply is Ottr's. */
const SWITCHES = [
  { word: "set", value: "True", key: "Certificate Validation Enabled", effect: "is checked before each login" },
  { word: "unset", value: "False", key: "Certificate Validation Unset", effect: "is not checked until it is rotated" },
] as const;

const validationSwitches = ["/admin/v1", "/api/v1"].flatMap((prefix) =>
  SWITCHES.map(({ word, value, key, effect }) =>
    defineRoute({
      method: "PATCH",
      path: `${prefix}/management/certificate-validation/${word}/{system_name}`,
      tag,
      summary: `The device's own certificate ${effect}`,
      access: { role: "ADMIN", scope: "admin" },
      params: assetPath,
      replies: { 200: z.object({ [key]: z.string() }) },
      async handle({ params: { system_name }, principal, actor, backend: { wiring } }) {
        await assetFor(system_name, principal, wiring);
        const entry = {
          actor,
          action: "asset.update",
          resource: system_name,
          details: { certificate_validation: value },
        };
        await wiring.audit.record(entry, () =>
          new Collection(wiring.store, ASSETS, trackedAssetSchema).update(system_name, (asset) => {
            if (!asset) throw notInInventory(system_name);
            requireOwner(principal, asset);
            return { ...asset, certificate_validation: value };
          }),
        );
        await noteChanged([system_name], wiring.store);
        return { status: 200, body: { [key]: `The certificate of ${system_name} ${effect}.` } };
      },
    }),
  ),
);

const pause = defineRoute({
  method: "POST",
  path: "/api/v1/assets/{system_name}/pause",
  tag,
  summary: "Keep runs away from an asset",
  access: WRITE,
  params: assetPath,
  body: z.strictObject({ reason: z.string(), until: instant.optional().describe("Default: until it is resumed.") }),
  replies: { 200: assetReply },
  async handle({ params: { system_name }, body, principal, actor, backend }) {
    await assetFor(system_name, principal, backend.wiring);
    await backend.engine(actor).pause([system_name], body);
    return { status: 200, body: await assetFor(system_name, principal, backend.wiring) };
  },
});

const resume = defineRoute({
  method: "POST",
  path: "/api/v1/assets/{system_name}/resume",
  tag,
  summary: "End an asset's pause",
  access: WRITE,
  params: assetPath,
  replies: { 200: assetReply },
  async handle({ params: { system_name }, principal, actor, backend }) {
    await assetFor(system_name, principal, backend.wiring);
    await backend.engine(actor).resume([system_name]);
    return { status: 200, body: await assetFor(system_name, principal, backend.wiring) };
  },
});

export const assetRoutes = [search, create, update, remove, show, pause, resume, ...validationSwitches];
