import { expect, test } from "vitest";
import { certificateId } from "../../lib/acme/renewal-info.js";

const der = (tag, ...parts) => {
  const content = Buffer.concat(parts.map((part) => (typeof part === "string" ? Buffer.from(part, "hex") : part)));
  return Buffer.concat([Buffer.from([tag, content.length]), content]);
};
const certificate = (...extensions) =>
  der(0x30, der(0x30, der(0xa0, "020102"), der(0x02, "0087654321"), der(0xa3, der(0x30, ...extensions))));

test("names a certificate as RFC 9773's example does, keeping the serial's sign byte", () => {
  const identifier = der(0x30, der(0x80, "69885B6B87464041E1B37B847BA0AE2CDE01C8D4"));
  expect(certificateId(certificate(der(0x30, "0603551d23", der(0x04, identifier))))).toBe(
    "aYhba4dGQEHhs3uEe6CuLN4ByNQ.AIdlQyE",
  );
});

test("has no name for a certificate with no authority key identifier", () => {
  expect(certificateId(certificate())).toBeUndefined();
});
