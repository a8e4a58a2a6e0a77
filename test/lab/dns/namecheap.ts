import { type SimulatorOptions, startSimulator } from "./simulator.js";

export const NAMECHEAP_KEY = "namecheap-key";
const TYPES = ["A", "AAAA", "ALIAS", "CAA", "CNAME", "MX", "MXE", "NS", "TXT", "URL", "URL301", "FRAME"];
const ENTITIES = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": "&#xA;" };

const attributes = (fields) =>
  Object.entries(fields)
    .map(([name, value]) => `${name}="${String(value).replace(/[&<>"\n]/g, (each) => ENTITIES[each])}"`)
    .join(" ");
const envelope = (status, content) => ({
  headers: { "content-type": "text/xml" },
  text: `<?xml version="1.0" encoding="utf-8"?>\n<ApiResponse Status="${status}" xmlns="http://api.namecheap.com/xml.response">\n${content}\n</ApiResponse>`,
});
const refuse = (number, message) =>
  envelope("ERROR", `<Errors>\n<Error Number="${number}">${message}</Error>\n</Errors>`);
const accept = (result) => envelope("OK", `<Errors />\n<CommandResponse>\n${result}\n</CommandResponse>`);

/** getHosts and setHosts, after Namecheap's Go SDK. Like the real ones, a write forgets whatever it does not repeat. */
export async function startNamecheap(options: SimulatorOptions = {}) {
  const state = { emailType: "FWD", usingOurDns: true, element: "host", cutShort: false };
  const simulator = await startSimulator(options, ({ zone }) => {
    function getHosts() {
      const hosts = zone.records().map(({ id, name, type, value, ttl, extra }) => {
        const usual = {
          MXPref: 10,
          TTL: ttl,
          AssociatedAppTitle: "",
          FriendlyName: "",
          IsActive: true,
          IsDDNSEnabled: false,
        };
        return `<${state.element} ${attributes({ HostId: id, Name: zone.relative(name), Type: type, Address: value, ...usual, ...extra })} />`;
      });
      const about = attributes({ Domain: zone.name, EmailType: state.emailType, IsUsingOurDNS: state.usingOurDns });
      const reply = accept(`<DomainDNSGetHostsResult ${about}>\n${hosts.join("\n")}\n</DomainDNSGetHostsResult>`);
      return state.cutShort ? { text: reply.text.slice(0, reply.text.lastIndexOf("<host")) } : reply;
    }
    function setHosts(form) {
      const records = [];
      for (let n = 1; form[`HostName${n}`]; n++) {
        const [name, type, ttl] = [
          zone.absolute(form[`HostName${n}`]),
          form[`RecordType${n}`],
          Number(form[`TTL${n}`] ?? 1800),
        ];
        if (!TYPES.includes(type) || !(ttl >= 60 && ttl <= 60_000)) return refuse(2050900, `Invalid record ${n}`);
        if (type === "MX" && form.EmailType !== "MX") continue;
        records.push({ name, type, ttl, value: form[`Address${n}`], extra: { MXPref: form[`MXPref${n}`] ?? "10" } });
      }
      state.emailType = form.EmailType ?? "NONE";
      for (const { id } of zone.records()) zone.delete(id);
      for (const record of records) zone.add(record);
      return accept(
        `<DomainDNSSetHostsResult Domain="${zone.name}" IsSuccess="true"><Warnings /></DomainDNSSetHostsResult>`,
      );
    }
    return {
      throttled: () => ({ status: 405, text: "<html>Method Not Allowed</html>" }),
      handle({ path, query, body }) {
        if (path !== "/xml.response") return { status: 404 };
        const form = { ...query, ...Object.fromEntries(new URLSearchParams(body)) };
        if (form.ApiUser !== "pki" || form.UserName !== "pki" || form.ApiKey !== NAMECHEAP_KEY) {
          return refuse(1011102, "API Key is invalid or API access has not been enabled");
        }
        if (!form.ClientIp) return refuse(1010105, "Parameter ClientIP is missing");
        if (`${form.SLD}.${form.TLD}` !== zone.name) return refuse(2019166, "Domain name not found");
        if (form.Command === "namecheap.domains.dns.getHosts") return getHosts();
        return form.Command === "namecheap.domains.dns.setHosts"
          ? setHosts(form)
          : refuse(1010104, "Parameter Command is missing");
      },
    };
  });
  return {
    ...simulator,
    state,
    zoneConfig: () => ({
      name: simulator.zone.name,
      provider: "namecheap",
      api_user: "pki",
      api_key: `env:${NAMECHEAP_KEY}`,
      client_ip: "192.0.2.1",
      api_url: `${simulator.url}/xml.response`,
    }),
  };
}
