import { afterAll, expect, test } from "vitest";
import { SCOPES } from "../../lib/api/principal.js";
import { routes } from "../../lib/api/routes/index.js";
import { startSite } from "./identity/site.js";

/** Who may call each route. It is not derived from the routes, so that opening one takes a change in two places. */
const TABLE = `
  GET     /healthz                                                        anyone
  GET     /openapi.json                                                   anyone
  GET     /docs                                                           anyone
  GET     /docs/page.js                                                   anyone
  GET     /docs/page.css                                                  anyone
  GET     /metrics                                                        DEVELOPER   read

  POST    /user/v1/authenticate                                           anyone
  PUT     /user/v1/authenticate                                           anyone
  DELETE  /user/v1/authenticate                                           DEVELOPER   read
  GET     /user/v1/methods                                                anyone
  GET     /user/v1/oidc/authorize                                         anyone
  GET     /user/v1/oidc/callback                                          anyone
  GET     /api/v1/me                                                      DEVELOPER   read
  GET     /admin/v1/users                                                 ADMIN       admin
  POST    /admin/v1/users                                                 ADMIN       admin
  PATCH   /admin/v1/users/{username}                                      ADMIN       admin
  DELETE  /admin/v1/users/{username}                                      ADMIN       admin
  GET     /api/v1/tokens                                                  DEVELOPER   admin
  POST    /api/v1/tokens                                                  DEVELOPER   admin
  DELETE  /api/v1/tokens/{id}                                             DEVELOPER   admin

  GET     /api/v1/search                                                  DEVELOPER   read
  POST    /api/v1/assets                                                  PRIVILEGED  write
  PUT     /api/v1/assets                                                  PRIVILEGED  write
  DELETE  /api/v1/assets/delete/{system_name}                             PRIVILEGED  write
  GET     /api/v1/assets/{system_name}                                    DEVELOPER   read
  GET     /api/v1/assets/{system_name}/certificate                        DEVELOPER   read
  GET     /api/v1/assets/{system_name}/history                            DEVELOPER   read
  POST    /api/v1/assets/{system_name}/pause                              PRIVILEGED  write
  POST    /api/v1/assets/{system_name}/resume                             PRIVILEGED  write
  PATCH   /admin/v1/management/certificate-validation/set/{system_name}   ADMIN       admin
  PATCH   /admin/v1/management/certificate-validation/unset/{system_name} ADMIN       admin
  PATCH   /api/v1/management/certificate-validation/set/{system_name}     ADMIN       admin
  PATCH   /api/v1/management/certificate-validation/unset/{system_name}   ADMIN       admin
  POST    /api/v1/inventory/import                                        PRIVILEGED  write
  GET     /api/v1/inventory/export                                        DEVELOPER   read
  GET     /api/v1/plan                                                    DEVELOPER   read
  GET     /api/v1/overview                                                DEVELOPER   read
  GET     /api/v1/fleet                                                   DEVELOPER   read
  GET     /api/v1/fleet/{system_name}                                     DEVELOPER   read
  GET     /api/v1/assets/{system_name}/chain                              DEVELOPER   read
  GET     /api/v1/choices                                                 DEVELOPER   read
  GET     /api/v1/runs                                                    DEVELOPER   read
  GET     /api/v1/certificate-authorities                                 DEVELOPER   read
  GET     /api/v1/delegations                                             DEVELOPER   read

  POST    /api/v1/certificate/rotate/{system_name}                        PRIVILEGED  rotate
  POST    /api/v1/certificate/revoke/{system_name}                        PRIVILEGED  revoke
  DELETE  /api/v1/certificate/revoke/{system_name}                        PRIVILEGED  revoke
  POST    /api/v1/rotate                                                  PRIVILEGED  rotate
  POST    /api/v1/check                                                   PRIVILEGED  write
  POST    /api/v1/doctor                                                  PRIVILEGED  write
  GET     /api/v1/jobs                                                    DEVELOPER   read
  GET     /api/v1/jobs/{id}                                               DEVELOPER   read
  GET     /api/v1/jobs/{id}/results                                       DEVELOPER   read

  GET     /api/v1/audit-logs                                              ADMIN       admin
  GET     /api/v1/audit-logs/export                                       ADMIN       admin
  GET     /api/v1/audit-logs/{id}                                         ADMIN       admin

  GET     /api/v1/dns-providers/types                                     DEVELOPER   read
  GET     /api/v1/dns/zones                                               DEVELOPER   read
  POST    /api/v1/dns/zones/{name}/test                                   PRIVILEGED  write
  GET     /api/v1/dns/detect                                              DEVELOPER   read
  GET     /api/v1/dns/manual-records                                      DEVELOPER   read

  GET     /api/v1/vault/secrets                                           ADMIN       admin
  PUT     /api/v1/vault/secrets/{name}                                    ADMIN       admin
  DELETE  /api/v1/vault/secrets/{name}                                    ADMIN       admin
  POST    /api/v1/vault/rotate-key                                        ADMIN       admin

  GET     /api/v1/policies                                                DEVELOPER   sign
  POST    /api/v1/orders                                                  DEVELOPER   sign
  GET     /api/v1/orders                                                  DEVELOPER   read
  GET     /api/v1/orders/{id}                                             DEVELOPER   sign
  GET     /api/v1/orders/{id}/chain                                       DEVELOPER   sign
  POST    /api/v1/orders/{id}/revoke                                      DEVELOPER   revoke
  GET     /api/v1/certificates/status                                     DEVELOPER   status
  GET     /api/v1/holds                                                   DEVELOPER   read
  GET     /api/v1/devices/{device}/hold                                   DEVELOPER   status
  PUT     /api/v1/devices/{device}/hold                                   PRIVILEGED  hold
  DELETE  /api/v1/devices/{device}/hold                                   PRIVILEGED  hold
  POST    /api/v1/ca-events/{source}                                      signature
`;
const rows = TABLE.trim()
  .split(/\n+/)
  .map((line) => line.trim().split(/ +/));

const VERDICTS = {
  anyone: { nobody: "in", stranger: "in", DEVELOPER: "in", PRIVILEGED: "in", ADMIN: "in" },
  signature: { nobody: 401, stranger: 401, DEVELOPER: 401, PRIVILEGED: 401, ADMIN: 401 },
  DEVELOPER: { nobody: 401, stranger: 401, DEVELOPER: "in", PRIVILEGED: "in", ADMIN: "in" },
  PRIVILEGED: { nobody: 401, stranger: 401, DEVELOPER: 403, PRIVILEGED: "in", ADMIN: "in" },
  ADMIN: { nobody: 401, stranger: 401, DEVELOPER: 403, PRIVILEGED: 403, ADMIN: "in" },
};
const ROLES = ["DEVELOPER", "PRIVILEGED", "ADMIN"];

const site = await startSite();
afterAll(() => site.close());
for (const role of ROLES) await site.user(role, role);
const stranger = await (await startSite()).user("ADMIN", "ADMIN");

test("the table has every route, and no other", () => {
  const listed = rows.map(([method, path]) => `${method} ${path}`);
  expect(routes.map(({ method, path }) => `${method} ${path}`).sort()).toEqual(listed.sort());
});

test.each(rows)("%s %s is for %s", async (method, path, least, scope = undefined) => {
  // A body that is not JSON, so that a caller who is let in starts nothing.
  const body = method === "GET" ? undefined : "{";
  async function verdict(as) {
    const { status } = await site.request(method, path.replace(/\{\w+\}/g, "absent.example.com"), { as, body });
    expect(status).toBeLessThan(500);
    return status === 401 || status === 403 ? status : "in";
  }
  const seen = { nobody: await verdict(undefined), stranger: await verdict(stranger) };
  for (const role of ROLES) seen[role] = await verdict(await site.sessionOf(role));
  expect(seen).toEqual(VERDICTS[least]);
  if (scope === undefined) return;
  expect(await verdict({ role: least, scopes: [scope] })).toBe("in");
  expect(await verdict({ role: "ADMIN", scopes: SCOPES.filter((each) => each !== scope) })).toBe(403);
});
