import { afterAll, afterEach, beforeAll, describe } from "vitest";
import { OTHER_SWITCHES } from "../../lab/f5/f5.js";
import { deviceContract } from "../contract.js";
import { NAME, startBench } from "./bench.js";

describe.each([
  { title: "the management certificate", keyTypes: ["rsa2048", "ec256", "ec384"] },
  { title: "a group member's, with the other switches", ha: {}, switches: OTHER_SWITCHES, keyTypes: ["ec256"] },
  // ECDSA goes first: while the factory ECDSA entry is there, an ordinary client prefers it to a new RSA one.
  { title: "a client-ssl profile", binding: "www", keys: ["ec"], keyTypes: ["ec256", "rsa2048", "ec384"] },
  {
    title: "one that inherits, with the other switches",
    binding: "/Shop/www",
    keys: [],
    switches: OTHER_SWITCHES,
    keyTypes: ["ec256"],
  },
])("$title", ({ binding, keys, keyTypes, ha, switches }) => {
  let bench;
  beforeAll(async () => {
    bench = await startBench({ ha, switches, bindings: binding ? [{ name: binding, keys }] : [] });
    if (!ha) return;
    // A member keeps its paths, so an httpd that sends no chain from the certificate's file needs a chain file.
    const sslCertchainfile = "/config/httpd/conf/ssl.crt/chain.crt";
    bench.unit.shell.write(sslCertchainfile, bench.ca.rootPem);
    Object.assign(bench.unit.config.httpd, { sslCertchainfile });
  });
  afterEach(() => bench.closeDevices());
  afterAll(() => bench.stop());
  const verifyAddress = () => bench.unit.asset(NAME, { binding }).verify_address;
  deviceContract(
    () => ({ ca: bench.ca, name: NAME, verifyAddress: verifyAddress(), open: () => bench.open(binding) }),
    { keyTypes },
  );
});
