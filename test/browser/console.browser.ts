import { afterAll, beforeAll, describe } from "vitest";
import { scratchFolder } from "../lab/cli.js";
import { administration } from "./administration.js";
import { assets } from "./assets.js";
import { certificates } from "./certificates.js";
import { roles } from "./roles.js";
import { rotation } from "./rotation.js";
import { signingIn } from "./signing-in.js";
import { startSite } from "./site.js";
import { slowLink } from "./slow-link.js";
import { states } from "./states.js";

const dir = scratchFolder();
const running = [];
const site = {};

beforeAll(async () => {
  const kept = (server) => running.unshift(server) && server;
  Object.assign(site, await startSite(dir, kept));
});
afterAll(async () => {
  for (const server of running) await server.stop();
});

// One lab serves them all, in the order of a first day: each finds the store as those before it left it.
describe("signing in", () => signingIn(site));
describe("assets", () => assets(site));
describe("rotation", () => rotation(site));
describe("certificates and DNS", () => certificates(site));
describe("administration", () => administration(site));
describe("roles", () => roles(site));
describe("every view", () => states(site));
describe("on a slow link, beside other people", () => slowLink(site));
