import { X509Certificate } from "node:crypto";
import { copy, descendants, ensure, merge, type Node, parse, print, Refusal, select, textAt } from "./tree.js";

export const DEVICE = "/config/devices/entry[@name='localhost.localdomain']";
export const SYSTEM = `${DEVICE}/deviceconfig/system`;
export const entry = (name: string) => (name.includes("'") ? `entry[@name="${name}"]` : `entry[@name='${name}']`);
export const pemsIn = (text = "") => text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];

/** What no source confirms. These are the defaults; `OTHER_WAY` has the opposite of each. */
export const SWITCHES = {
  /** Otherwise the chain is built from separate CA objects. */
  servesChainFromFile: true,
  refusesChainForCsr: false,
  keygenEndsOlderKey: false,
  generateOverwrites: true,
  copiesCommonNameToSans: false,
  importChecksKey: true,
  restartsWebServer: true,
  searchesXpath: true,
  listsChanges: true,
  haSyncsCertificates: true,
  showsRoles: true,
};
export type Switches = typeof SWITCHES;
export const OTHER_WAY = Object.fromEntries(Object.entries(SWITCHES).map(([key, on]) => [key, !on])) as Switches;

export interface Job {
  readonly id: number;
  readonly user: string;
  status: "ACT" | "FIN";
  result: "PEND" | "OK" | "FAIL";
  details: string;
}

export function noFaults() {
  return {
    configLock: undefined as string | undefined,
    commitLock: undefined as string | undefined,
    /** So many of the next commit jobs end in FAIL. */
    failedCommits: 0,
    /** Jobs stay active while this is set. */
    stuckCommits: false,
    /** After each restart of the web server: so many 502s, then so many passing "Invalid credentials." */
    badGateways: 0,
    passingRefusals: 0,
    /** XML API rights that the role lacks. */
    missingRights: [] as string[],
    passiveRefusesWrites: false,
    outOfSync: false,
    /** Sees each request first. It may throw a `Refusal`, or have the request carried out and its reply lost. */
    onRequest: undefined as ((params: Record<string, string>) => "lose reply" | undefined) | undefined,
  };
}

/** One device's candidate and running config, and the commits between them. */
export class State {
  candidate: Node = { tag: "", children: [] };
  running: Node = { tag: "", children: [] };
  journal: { owner: string; xpath: string }[] = [];
  readonly jobs: Job[] = [];
  readonly faults = noFaults();
  ha: { peer: State; role: "active" | "passive"; ip: string; syncing: boolean } | undefined;
  onRunningChanged = () => {};

  constructor(
    readonly panorama: boolean,
    readonly switches: Switches,
    private readonly commitMs: number,
  ) {}

  scope(vsys?: string) {
    if (vsys && select(this.candidate, `${DEVICE}/vsys/${entry(vsys)}`).length === 0) {
      throw new Refusal(12, `${vsys} is not a valid vsys`);
    }
    return vsys ? `${DEVICE}/vsys/${entry(vsys)}` : this.panorama ? "/config/panorama" : "/config/shared";
  }

  /** Changes are owned, and committed, by whole objects. */
  change(owner: string, xpath: string, edit: (config: Node) => void) {
    const { configLock, passiveRefusesWrites } = this.faults;
    if (configLock && configLock !== owner) throw new Refusal(14, `Configuration is locked by ${configLock}`);
    if (passiveRefusesWrites && this.ha?.role === "passive") throw new Refusal(15, "Operation denied");
    const next = structuredClone(this.candidate);
    edit(next);
    this.candidate = next;
    const object = xpath.startsWith(SYSTEM) ? SYSTEM : xpath.replace(/\](\/[\w-]+)+$/, "]");
    const at = (config: Node) => select(config, object).map((node) => print(node))[0];
    this.journal.push({ owner, xpath: object });
    const idle = this.jobs.every(({ status }) => status === "FIN");
    if (idle && at(next) === at(this.running)) this.journal = this.journal.filter((each) => each.xpath !== object);
  }

  set(owner: string, xpath: string, element: string) {
    this.change(owner, xpath, (config) => merge(ensure(config, xpath), parse(element)));
  }

  /** `admins`: whose changes. Left out: everyone's. */
  commit(user: string, admins?: string[]): Job | undefined {
    const { commitLock, configLock } = this.faults;
    if (commitLock && commitLock !== user) {
      throw new Refusal(14, "Other administrators are holding device wide commit locks.");
    }
    if (configLock && configLock !== user) throw new Refusal(14, `Configuration is locked by ${configLock}`);
    if (this.jobs.some(({ status }) => status !== "FIN")) {
      throw new Refusal(13, "Another commit/validate is in progress. Please try again later");
    }
    const changes = this.journal.filter(({ owner }) => admins?.includes(owner) ?? true);
    if (changes.length === 0) return undefined;
    const next = structuredClone(this.running);
    for (const { xpath } of changes) copy(this.candidate, next, xpath);
    const job: Job = { id: this.jobs.length + 1, user, status: "ACT", result: "PEND", details: "" };
    this.jobs.push(job);
    const finish = () => {
      if (this.faults.stuckCommits) return void setTimeout(finish, 10).unref();
      const injected = this.faults.failedCommits > 0 && this.faults.failedCommits--;
      const problem = injected ? "Error: client sslvpn phase 1 failure" : this.brokenReference(next);
      Object.assign(job, { status: "FIN", result: problem ? "FAIL" : "OK" });
      job.details = problem ?? "Configuration committed successfully";
      if (problem) return;
      this.running = next;
      this.journal = this.journal.filter((each) => !changes.includes(each));
      this.onRunningChanged();
      this.#syncToPeer();
    };
    setTimeout(finish, this.commitMs).unref();
    return job;
  }

  /** The worst case: whatever was pending on the peer is lost. */
  #syncToPeer() {
    const { ha } = this;
    if (!ha || this.faults.outOfSync) return;
    ha.syncing = true;
    setTimeout(() => {
      const { peer } = ha;
      if (this.switches.haSyncsCertificates) {
        for (const xpath of [this.scope(), `${DEVICE}/vsys`]) copy(this.running, peer.running, xpath);
      }
      peer.revert();
      peer.onRunningChanged();
      ha.syncing = false;
    }, this.commitMs * 3).unref();
  }

  revert() {
    this.candidate = structuredClone(this.running);
    this.journal = [];
  }

  #scopes(config: Node) {
    return [...select(config, this.scope()), ...select(config, `${DEVICE}/vsys/entry`)];
  }

  #find(config: Node, scope: Node, kind: string, name = ""): Node | undefined {
    return [scope, ...select(config, this.scope())].flatMap((each) => select(each, `/${kind}/${entry(name)}`))[0];
  }

  /** The first reference in a config that leads nowhere, in the device's words. */
  brokenReference(config: Node): string | undefined {
    for (const scope of this.#scopes(config)) {
      for (const profile of select(scope, "/ssl-tls-service-profile/entry")) {
        const name = textAt(profile, "/certificate");
        const object = this.#find(config, scope, "certificate", name);
        if (!object || !textAt(object, "/public-key") || !textAt(object, "/private-key")) {
          return `ssl-tls-service-profile -> ${profile.name} -> certificate '${name}' is not a valid reference`;
        }
      }
      const users = [scope, ...select(config, SYSTEM)].flatMap(descendants);
      for (const { tag, text } of users) {
        if (tag === "ssl-tls-service-profile" && text && !this.#find(config, scope, tag, text)) {
          return `ssl-tls-service-profile '${text}' is not a valid reference`;
        }
      }
    }
    return undefined;
  }

  /** The key and chain that a profile serves, by the running config. */
  pairOf(profileName: string, vsys?: string) {
    const { running } = this;
    const [scope] = select(running, this.scope(vsys));
    const profile = this.#find(running, scope, "ssl-tls-service-profile", profileName);
    const object = profile && this.#find(running, scope, "certificate", textAt(profile, "/certificate"));
    if (!object) return undefined;
    const chain: string[] = pemsIn(textAt(object, "/public-key"));
    if (!this.switches.servesChainFromFile) {
      const known = [scope, ...select(running, this.scope())]
        .flatMap((each) => select(each, "/certificate/entry/public-key"))
        .map(({ text }) => new X509Certificate(pemsIn(text)[0] ?? ""));
      for (let last = new X509Certificate(chain[0]); ; ) {
        const issuer = known.find((each) => each.ca && last.checkIssued(each) && last.verify(each.publicKey));
        if (!issuer || issuer.subject === issuer.issuer) break;
        chain.push(String(issuer));
        last = issuer;
      }
    }
    return { key: textAt(object, "/private-key") ?? "", cert: chain.join("\n") };
  }
}
