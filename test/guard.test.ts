import { execFileSync } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { createRequire } from "node:module";
import { describe, expect, it, vi } from "vitest";

const guard = createRequire(import.meta.url)("./guard.cjs");

// Only ever handed to fakes.
const OUTSIDE = "192.0.2.1";
const refused = { code: "EGUARD" };

function fakeSocket() {
  const socket = Object.assign(new EventEmitter(), { destroy: (error) => socket.emit("error", error) });
  return socket;
}

it("takes only loopback addresses and localhost for loopback", () => {
  const inside = ["127.0.0.1", "127.9.8.7", "::1", "0:0:0:0:0:0:0:1", "::ffff:127.0.0.1", "localhost", "LOCALHOST"];
  const outside = [OUTSIDE, "128.0.0.1", "0.0.0.0", "::", "2001:db8::1", "127.0.0.1.example.com", "localhost.example"];
  expect([...inside, ...outside].filter(guard.isLoopback)).toEqual(inside);
});

describe("TCP", () => {
  it.each([
    [[443, OUTSIDE]],
    [["443", OUTSIDE]],
    [[{ port: 443, host: "example.com" }]],
    [[[{ host: OUTSIDE }, null]]],
  ])("refuses connect(%j)", async (args) => {
    const [connect, socket] = [vi.fn(), fakeSocket()];
    guard.guardConnect(connect).apply(socket, args);
    expect(await once(socket, "error")).toMatchObject([refused]);
    expect(connect).not.toHaveBeenCalled();
  });

  it.each([[[443]], [[443, "127.0.0.2"]], [["/tmp/agent.sock"]], [[{ path: "/tmp/a" }]], [[[{ host: "::1" }, null]]]])(
    "allows connect(%j)",
    (args) => {
      const connect = vi.fn();
      guard.guardConnect(connect).apply(fakeSocket(), args);
      expect(connect).toHaveBeenCalledWith(...args);
    },
  );

  it.each([
    [OUTSIDE, "EGUARD"],
    [[{ address: "127.0.0.1" }, { address: OUTSIDE }], "EGUARD"],
    ["127.0.0.1", undefined],
  ])("judges a caller's own look-up by its answer %j", (answer, code) => {
    const done = vi.fn();
    const connect = ({ host, lookup }) => lookup(host, {}, done);
    guard.guardConnect(connect).call(fakeSocket(), { host: "a.example", lookup: (_, __, then) => then(null, answer) });
    expect(done.mock.calls.map(([error]) => error?.code)).toEqual([code]);
  });
});

it("sends datagrams to loopback only", async () => {
  const [send, socket] = [vi.fn(), fakeSocket()];
  guard.guardDatagram(send).call(socket, "query", 0, 5, 53, OUTSIDE);
  expect(await once(socket, "error")).toMatchObject([refused]);
  guard.guardDatagram(send).call(socket, "query", 53, "127.0.0.1");
  expect(send.mock.calls).toEqual([["query", 53, "127.0.0.1"]]);
});

it("looks up no name but localhost", async () => {
  const lookup = vi.fn();
  await expect(guard.guardLookup(lookup)("example.com")).rejects.toMatchObject(refused);
  expect(await new Promise((done) => guard.guardLookup(lookup)("example.com", done))).toMatchObject(refused);
  guard.guardLookup(lookup)("localhost");
  expect(lookup.mock.calls).toEqual([["localhost"]]);
});

it("lets a resolver ask only if all its servers are on loopback", async () => {
  const resolve = vi.fn();
  const ask = (servers, name) => guard.guardResolve(resolve).call({ getServers: () => servers }, name);
  await expect(ask(["127.0.0.1", `${OUTSIDE}:53`], "a.example")).rejects.toMatchObject(refused);
  ask(["127.0.0.1:5353", "[::1]:5353", "::1"], "b.example");
  expect(resolve.mock.calls).toEqual([["b.example"]]);
});

it("drops the user's proxies and AWS settings, but keeps those that a test gives its child", () => {
  const env = guard.guardedEnvironment({ https_proxy: "x", AWS_PROFILE: "prod", AWS_ACCESS_KEY_ID: "real", A: "b" });
  expect(env).toMatchObject({ A: "b", AWS_ACCESS_KEY_ID: "test", AWS_EC2_METADATA_DISABLED: "true" });
  expect(Object.keys(env).filter((name) => /proxy|profile/i.test(name))).toEqual([]);
  const simulated = { ...env, AWS_ENDPOINT_URL: "http://127.0.0.1:4566" };
  expect(guard.guardedEnvironment(simulated)).toEqual(simulated);
});

it("hooks every way out of a Node child", () => {
  const script = `
    import dgram from "node:dgram"; import net from "node:net";
    import { lookup, Resolver } from "node:dns"; import * as promises from "node:dns/promises";
    const ways = [net.Socket.prototype.connect, dgram.Socket.prototype.send, dgram.Socket.prototype.connect,
      lookup, promises.lookup, Resolver.prototype.resolveTxt, promises.Resolver.prototype.resolve];
    process.stdout.write(String(ways.filter((way) => String(way).includes("refusal(")).length));`;
  expect(execFileSync(process.execPath, ["--input-type=module", "-e", script], { encoding: "utf8" })).toBe("7");
});
