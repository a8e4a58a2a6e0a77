import { runProgram } from "./daemon.js";

/** `openssl x509` reads all the system's roots as it starts, which is most of its time. Nothing in the lab needs them. */
export const NO_SYSTEM_ROOTS = { SSL_CERT_FILE: "/dev/null" };

export const NEW_EC_KEY = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -pkeyopt ec_param_enc:named_curve".split(
  " ",
);

export const openssl = (args: readonly string[], input?: string) =>
  runProgram({ path: "openssl", env: NO_SYSTEM_ROOTS }, args, input);
