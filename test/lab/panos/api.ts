import { randomBytes } from "node:crypto";
import { exportFile, fields, generate, importFile } from "./certificates.js";
import type { Job, State } from "./state.js";
import { ensure, escaped, merge, parse, print, Refusal, remove, select, textAt } from "./tree.js";

export interface Identity {
  readonly username: string;
  password: string;
  readonly version: string;
  readonly serial: string;
}

export const RIGHTS = ["op", "config", "import", "export", "commit"];

const success = (result: string, code = "") =>
  `<response status="success"${code}><result>${result}</result></response>`;
const jobXml = ({ id, user, status, result, details }: Job) =>
  `<job>${fields({ id: String(id), user, type: "Commit", status, result })}<details><line>${escaped(details)}</line></details></job>`;

export function refusalXml({ code, message, http }: Refusal) {
  if (http === 403) {
    return `<response status = 'error' code = '403'><result><msg>${escaped(message)}</msg></result></response>`;
  }
  const line = code === 17 ? `<![CDATA[ ${message}]]>` : escaped(message);
  return `<response status="error"${code ? ` code="${code}"` : ""}><msg><line>${line}</line></msg></response>`;
}

/** The XML API of one device. */
export class Api {
  readonly keys = new Set<string>();

  constructor(
    private readonly state: State,
    private readonly identity: Identity,
  ) {}

  async answer(params: Record<string, string>, headerKey: unknown): Promise<string> {
    const { state, identity } = this;
    const { username, version, serial } = identity;
    if (params.type === "keygen") return this.#keygen(params);
    const key = params.key ?? (version.startsWith("8.") ? undefined : headerKey);
    if (!this.keys.has(key)) throw new Refusal(403, "Invalid Credential", 403);
    if (state.faults.missingRights.includes(params.type)) {
      throw new Refusal(403, `Type [${params.type}] not authorized for user role.`, 403);
    }
    switch (params.type) {
      case "version":
        return success(fields({ "sw-version": version, model: state.panorama ? "Panorama" : "PA-VM", serial }));
      case "config":
        return this.#config(params);
      case "op":
        return this.#op(params);
      case "commit":
        return this.#commit(params);
      case "export":
        return exportFile(state, params);
      case "import":
        return success(importFile(state, username, params));
      default:
        throw new Refusal(400, 'Illegal value for parameter "type"', 400);
    }
  }

  #keygen({ user, password }: Record<string, string>) {
    if (user !== this.identity.username || password !== this.identity.password) {
      throw new Refusal(403, "Invalid Credential", 403);
    }
    if (this.state.switches.keygenEndsOlderKey) this.keys.clear();
    const key = `LUFRPT${randomBytes(24).toString("hex")}==`;
    this.keys.add(key);
    return `<response status = 'success'><result><key>${key}</key></result></response>`;
  }

  #config({ action, xpath = "", element = "" }: Record<string, string>) {
    const { state } = this;
    const { username } = this.identity;
    if (action === "get" || action === "show") return this.#read(action, xpath);
    if (action === "delete" && select(state.candidate, xpath).length === 0) {
      return `<response status="success" code="7"><msg>Object doesn't exist</msg></response>`;
    }
    state.change(username, xpath, (config) => {
      if (action === "delete") remove(config, xpath);
      else if (action === "set") merge(ensure(config, xpath), parse(element));
      else if (action === "edit") {
        const [[given], node] = [parse(element), ensure(config, xpath)];
        if (given?.tag !== node.tag || given.name !== node.name) throw new Refusal(12, "Edit breaks config validity");
        Object.assign(node, given);
      } else throw new Refusal(400, 'Illegal value for parameter "action"', 400);
      const broken = state.brokenReference(config);
      if (!broken) return;
      if (action !== "delete") throw new Refusal(12, broken);
      const { name } = select(state.candidate, xpath)[0];
      throw new Refusal(10, `${name} cannot be deleted because of references from: ${broken.split(" '")[0]}`);
    });
    return `<response status="success" code="20"><msg>command succeeded</msg></response>`;
  }

  #read(action: string, xpath: string) {
    const { state } = this;
    if (xpath.includes("//") && !state.switches.searchesXpath) throw new Refusal(6, "Bad Xpath");
    if (/mgt-config|admin-role/.test(xpath)) {
      if (!state.switches.showsRoles) throw new Refusal(16, "Unauthorized request");
      if (xpath.endsWith("/role-based")) {
        return success("<role-based><custom><profile>certificates</profile></custom></role-based>");
      }
      const rights = RIGHTS.filter((right) => !state.faults.missingRights.includes(right));
      return success(`<xmlapi>${fields(Object.fromEntries(rights.map((right) => [right, "enable"])))}</xmlapi>`);
    }
    const path = xpath.replace(/\/@name$/, "");
    const found = select(action === "get" ? state.candidate : state.running, path).map((node) =>
      path === xpath ? node : { ...node, children: [] },
    );
    if (action === "show") {
      if (found.length !== 1) throw new Refusal(7, "No such node");
      return success(print(found[0]));
    }
    if (found.length === 0) return `<response status="success" code="7"><result/></response>`;
    const marks = state.journal.length > 0 ? ` admin="${escaped(state.journal[0].owner)}" dirtyId="7"` : "";
    const nodes = found.map((node) => print(node, marks)).join("");
    return `<response status="success" code="19"><result total-count="${found.length}" count="${found.length}">${nodes}</result></response>`;
  }

  async #op({ cmd = "", vsys }: Record<string, string>) {
    const { state } = this;
    const root = { tag: "", children: parse(cmd) };
    const is = (xpath: string) => select(root, xpath)[0];
    const request = is("/request/certificate/generate");
    if (request) return success(await generate(state, this.identity.username, request, vsys));
    if (is("/show/jobs/all")) return success(state.jobs.map(jobXml).join(""));
    if (is("/show/jobs/id")) {
      const id = textAt(root, "/show/jobs/id");
      const job = state.jobs.find((each) => String(each.id) === id);
      if (!job) throw new Refusal(7, `job ${id} not found`);
      return success(jobXml(job));
    }
    for (const kind of ["config", "commit"]) {
      if (!is(`/show/${kind}-locks`)) continue;
      const holder = state.faults[`${kind}Lock`];
      return success(`<${kind}-locks>${holder ? `<entry name="${escaped(holder)}"/>` : ""}</${kind}-locks>`);
    }
    if (is("/show/config/list/changes") && state.switches.listsChanges) {
      const entries = state.journal.map((change) => `<entry>${fields({ ...change, action: "EDIT" })}</entry>`);
      return success(entries.length > 0 ? `<journal>${entries.join("")}</journal>` : "");
    }
    if (is("/check/pending-changes")) return success(state.journal.length > 0 ? "yes" : "no");
    if (is("/show/high-availability/state")) return success(this.#haState());
    if (is("/revert/config")) {
      state.revert();
      return success("All changes were reverted from configuration");
    }
    throw new Refusal(17, `${root.children[0]?.tag} is unexpected`);
  }

  #haState() {
    const { ha, faults, panorama } = this.state;
    const other = ha?.peer.ha;
    if (!ha || !other) return "<enabled>no</enabled>";
    const info = ({ role, ip }: typeof ha) => fields({ state: role, "mgmt-ip": `${ip}/24` });
    const settled = ha.syncing || other.syncing ? "synchronization in progress" : "synchronized";
    const sync = fields({ "running-sync": faults.outOfSync ? "not synchronized" : settled });
    const group = `<local-info>${info(ha)}</local-info><peer-info>${info(other)}</peer-info>${sync}`;
    return `<enabled>yes</enabled>${panorama ? group : `<group>${group}</group>`}`;
  }

  #commit({ cmd = "" }: Record<string, string>) {
    const root = { tag: "", children: parse(cmd) };
    if (select(root, "/commit").length === 0) throw new Refusal(17, "Invalid commit command");
    const admins = select(root, "/commit//partial/admin/member").map(({ text }) => text ?? "");
    const job = this.state.commit(this.identity.username, admins.length > 0 ? admins : undefined);
    if (!job) return `<response status="success" code="19"><msg>There are no changes to commit.</msg></response>`;
    return success(
      `<msg><line>Commit job enqueued with jobid ${job.id}</line></msg><job>${job.id}</job>`,
      ' code="19"',
    );
  }
}
