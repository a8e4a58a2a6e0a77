import { expect, it } from "vitest";
import { knownKeys } from "../../../lib/platforms/linux/ssh/known-hosts.js";

it.each([
  ["a.example.com", 22, true],
  ["A.Example.com", 22, true],
  ["x,a.example.com", 22, true],
  ["*.example.com", 22, true],
  ["?.example.com", 22, true],
  ["[a.example.com]:2222", 2222, true],
  ["[*.example.com]:2222", 2222, true],
  ["a.example.com", 2222, false],
  ["[a.example.com]:2222", 22, false],
  ["*.example.com,!a.*", 22, false],
  ["a.example.co", 22, false],
  ["a.exampl..com", 22, false],
  ["#x,a.example.com", 22, false],
  ["@cert-authority *", 22, false],
  ["@revoked *", 22, false],
])("%s at port %d lists a.example.com: %s", (hosts, port, listed) => {
  const { trusted } = knownKeys(`\r\nbroken\r\n  ${hosts}\tssh-ed25519 AAAA note\r\n`, { host: "a.example.com", port });
  expect(trusted).toHaveLength(listed ? 1 : 0);
});
