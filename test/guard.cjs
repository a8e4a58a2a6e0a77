// Keeps this process and its Node children on loopback. CommonJS, so that `--require` loads it before anything else.
const dgram = require("node:dgram");
const dns = require("node:dns");
const { syncBuiltinESMExports } = require("node:module");
const net = require("node:net");

const loopback = new net.BlockList();
loopback.addSubnet("127.0.0.0", 8);
loopback.addAddress("::1", "ipv6");

function isLoopback(host) {
  const family = net.isIP(host);
  return family === 0 ? String(host).toLowerCase() === "localhost" : loopback.check(host, `ipv${family}`);
}

function refusal(what) {
  return Object.assign(new Error(`the test guard refused ${what}: only loopback is allowed`), { code: "EGUARD" });
}

function guardConnect(connect) {
  return function (...args) {
    // net.connect() passes its arguments on as one array.
    const given = Array.isArray(args[0]) ? args[0] : args;
    const [first, second] = given;
    const isPath = typeof first === "string" && Number.isNaN(Number(first));
    const options = typeof first === "object" ? first : { host: typeof second === "string" ? second : undefined };
    const host = options.host || "localhost";
    if (isPath || options.path) return connect.apply(this, args);
    if (options.lookup && !net.isIP(host)) {
      given[0] = { ...options, lookup: guardAnswers(options.lookup) };
    } else if (!isLoopback(host)) {
      this.connecting = true;
      process.nextTick(() => this.destroy(refusal(`a connection to ${host}`)));
      return this;
    }
    return connect.apply(this, args);
  };
}

function guardAnswers(lookup) {
  return (host, options, done) =>
    lookup(host, options, (error, answer, family) => {
      if (error) return done(error);
      const addresses = Array.isArray(answer) ? answer.map(({ address }) => address) : [answer];
      const outside = addresses.find((address) => !isLoopback(address));
      return outside ? done(refusal(`a connection to ${outside}`)) : done(null, answer, family);
    });
}

/** For dgram's `send` and `connect`, where the address is the only string after the first argument but the port. */
function guardDatagram(send) {
  return function (...args) {
    const host = args.slice(1).findLast((arg) => typeof arg === "string" && !/^\d{0,5}$/.test(arg));
    if (host === undefined || isLoopback(host)) return send.apply(this, args);
    const error = refusal(`a datagram to ${host}`);
    const done = args.at(-1);
    return process.nextTick(() => (typeof done === "function" ? done(error) : this.emit("error", error)));
  };
}

/** For functions that take a callback last or else return a promise. `outside` names what is refused, if anything. */
function guardQuery(query, outside) {
  return function (...args) {
    const what = outside(this, args[0]);
    if (what === undefined) return query.apply(this, args);
    const done = args.at(-1);
    return typeof done === "function" ? process.nextTick(done, refusal(what)) : Promise.reject(refusal(what));
  };
}

// Looking up an IP address asks nobody, and listen() and bind() do it.
const guardLookup = (lookup) =>
  guardQuery(lookup, (_, host) => (!host || net.isIP(host) || isLoopback(host) ? undefined : `a look-up of ${host}`));

const guardReverseLookup = (lookup) =>
  guardQuery(lookup, (_, address) => (isLoopback(address) ? undefined : `a look-up of ${address}`));

const guardResolve = (resolve) =>
  guardQuery(resolve, (resolver) => {
    const hostOf = (server) => (net.isIP(server) ? server : server.replace(/^\[?(.*?)\]?:\d+$/, "$1"));
    const server = resolver.getServers().find((each) => !isLoopback(hostOf(each)));
    return server && `a DNS query to ${server}`;
  });

/** The environment with no way to a proxy or to AWS, and with this guard for Node children. */
function guardedEnvironment(env) {
  const preload = `--require ${JSON.stringify(__filename)}`;
  const options = env.NODE_OPTIONS ?? "";
  const guarded = options.includes(preload);
  const kept = Object.entries(env).filter(
    ([name]) => !/^((https?|all|no)_proxy|node_use_env_proxy)$/i.test(name) && (guarded || !name.startsWith("AWS_")),
  );
  return {
    AWS_EC2_METADATA_DISABLED: "true",
    AWS_ACCESS_KEY_ID: "test",
    AWS_SECRET_ACCESS_KEY: "test",
    AWS_REGION: "us-east-1",
    AWS_ENDPOINT_URL: "http://127.0.0.1:1",
    AWS_CONFIG_FILE: "/dev/null",
    AWS_SHARED_CREDENTIALS_FILE: "/dev/null",
    CDK_DISABLE_CLI_TELEMETRY: "true",
    // A guarded parent may have pointed its child at a simulator, so its AWS settings stay.
    ...Object.fromEntries(kept),
    NODE_OPTIONS: guarded ? options : `${options} ${preload}`.trim(),
  };
}

function install() {
  const wrap = (owner, name, guard) => {
    const original = owner[name];
    owner[name] = guard(original);
    // util.promisify() finds the names of a callback's results under a symbol.
    for (const key of Object.getOwnPropertySymbols(original)) owner[name][key] = original[key];
  };
  wrap(net.Socket.prototype, "connect", guardConnect);
  wrap(dgram.Socket.prototype, "send", guardDatagram);
  wrap(dgram.Socket.prototype, "connect", guardDatagram);
  for (const api of [dns, dns.promises]) {
    wrap(api, "lookup", guardLookup);
    wrap(api, "lookupService", guardReverseLookup);
    for (const name of Object.getOwnPropertyNames(api.Resolver.prototype)) {
      if (/^(resolve|reverse)/.test(name)) wrap(api.Resolver.prototype, name, guardResolve);
    }
  }
  // Binds dns.resolve4() and the like to the guarded methods.
  dns.setServers(dns.getServers());
  syncBuiltinESMExports();

  const env = guardedEnvironment(process.env);
  for (const name of Object.keys(process.env)) if (!(name in env)) delete process.env[name];
  Object.assign(process.env, env);
}

const INSTALLED = Symbol.for("certwheel.guard");
if (!globalThis[INSTALLED]) {
  globalThis[INSTALLED] = true;
  install();
}

module.exports = { isLoopback, guardConnect, guardDatagram, guardLookup, guardResolve, guardedEnvironment };
