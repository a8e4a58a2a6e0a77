import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import Provider from "oidc-provider";

export const AUDIENCE = "https://certwheel.example.com";
export const CLIENT = {
  id: "certwheel",
  secret: "a secret: with + and %",
  redirect: "http://127.0.0.1/user/v1/oidc/callback",
};

async function signingKey(kid) {
  const { privateKey } = await generateKeyPair("ES256", { extractable: true });
  return { privateKey, jwk: { ...(await exportJWK(privateKey)), kid, alg: "ES256" } };
}

/** The real oidc-provider, in this process. `groups` gives each account's or client's groups. */
export async function startOidc(groups, redirect = CLIENT.redirect) {
  const state = { down: false, requests: [] };
  let key = await signingKey("first");
  let handle;
  const server = createServer((request, response) => {
    state.requests.push(request.url);
    if (state.down) request.socket.destroy();
    else handle(request, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const issuer = `http://127.0.0.1:${server.address().port}`;
  const scope = "certwheel:read certwheel:write other";

  function configure() {
    const provider = new Provider(issuer, {
      jwks: { keys: [key.jwk] },
      cookies: { keys: ["a key for the provider's cookies"] },
      clients: [
        {
          client_id: CLIENT.id,
          client_secret: CLIENT.secret,
          redirect_uris: [redirect],
          grant_types: ["authorization_code", "client_credentials", "refresh_token"],
          id_token_signed_response_alg: "ES256",
        },
      ],
      scopes: ["openid", "offline_access", ...scope.split(" ")],
      claims: { openid: ["sub"], profile: ["groups"], email: ["email"] },
      pkce: { required: () => true },
      ttl: {
        ClientCredentials: 120,
        AccessToken: 600,
        IdToken: 600,
        RefreshToken: 600,
        Grant: 600,
        Session: 600,
        Interaction: 600,
      },
      findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, groups: groups[sub] }) }),
      extraTokenClaims: (_context, token) => ({ groups: groups[token.accountId ?? token.clientId] }),
      features: {
        clientCredentials: { enabled: true },
        introspection: { enabled: true, allowedPolicy: () => true },
        revocation: { enabled: true, allowedPolicy: () => true },
        resourceIndicators: {
          getResourceServerInfo: (_context, audience) => ({
            scope,
            audience,
            accessTokenFormat: "jwt",
            jwt: { sign: { alg: "ES256" } },
          }),
        },
      },
    });
    handle = provider.callback();
    return provider;
  }
  let provider = configure();

  const post = (path, form) =>
    fetch(issuer + path, {
      method: "POST",
      headers: { authorization: `Basic ${btoa(`${CLIENT.id}:${encodeURIComponent(CLIENT.secret)}`)}` },
      body: new URLSearchParams(form),
    });

  return {
    issuer,
    state,
    revoke: (token) => post("/token/revocation", { token }),
    /** A JWT if `form` has a `resource`, else an opaque token. */
    token: async (form) =>
      (await (await post("/token", { grant_type: "client_credentials", ...form })).json()).access_token,
    async refreshToken(terms) {
      const client = await provider.Client.find(CLIENT.id);
      return new provider.RefreshToken({ client, accountId: "alice", ...terms }).save();
    },
    /** For claims that the provider cannot be made to issue. */
    sign: (claims, privateKey = key.privateKey) =>
      new SignJWT(claims).setProtectedHeader({ alg: "ES256", kid: key.jwk.kid }).sign(privateKey),
    async changeKey() {
      key = await signingKey("second");
      provider = configure();
    },
    /** Signs in and consents as a browser would. Returns where the provider sends it in the end. */
    async visit(start, login) {
      const jar = new Map();
      const prompts = ["login", "consent"];
      let url = new URL(start);
      while (url.origin === issuer) {
        const form = url.pathname.startsWith("/interaction/") && { prompt: prompts.shift(), login, password: "any" };
        const response = await fetch(url, {
          redirect: "manual",
          headers: { cookie: [...jar.values()].join("; ") },
          ...(form && { method: "POST", body: new URLSearchParams(form) }),
        });
        for (const cookie of response.headers.getSetCookie()) jar.set(cookie.split("=")[0], cookie.split(";")[0]);
        const text = await response.text();
        if (!response.headers.has("location")) throw new Error(`${url.pathname}: ${response.status} ${text}`);
        url = new URL(response.headers.get("location"), issuer);
      }
      return url;
    },
    async stop() {
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}
