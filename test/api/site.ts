export const LINUX = { credential: "web", cert_path: "/etc/ssl/{system_name}.pem", reload: "true" };

/** A config whose CA, resolver and secrets lead nowhere. */
export const config = {
  certificate_authorities: { lets_encrypt: { directory: "https://127.0.0.1:1/dir", accept_terms: true } },
  dns: { resolvers: ["127.0.0.1:1"], check: "resolvers" },
  credentials: { web: { username: "deploy", password: "env:UNSET_PASSWORD", hosts: ["*.example.com", "127.0.0.0/8"] } },
  profiles: { linux: LINUX, panos: { credential: "web" } },
};

export const host = (name, more = {}) => ({ system_name: `${name}.example.com`, host_platform: "linux", ...more });

/** The body of every page, by following the Link header. */
export async function pagesOf(api, first, as = "DEVELOPER") {
  const pages = [];
  for (let path = first; path; ) {
    const reply = await api.request("GET", path, { as });
    if (reply.status !== 200) throw new Error(reply.text);
    pages.push(reply.body);
    path = /^<(.*)>; rel="next"$/.exec(reply.headers.get("link") ?? "")?.[1];
  }
  return pages;
}
