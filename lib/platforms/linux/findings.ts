import type { Finding } from "../../rotation/finding.js";
import type { Layout } from "./layout.js";
import type { Reply } from "./reply.js";

/** What the script's `inspect` step means to the operator. */
export function findingsOf(reply: Reply, layout: Layout): Finding[] {
  const ok = (check: string, message: string): Finding => ({ check, status: "ok", message });
  const warn = (check: string, message: string, fix: string): Finding => ({ check, status: "warn", message, fix });
  const { obstacles } = reply;
  const pair = (state: string) => {
    if (state === "matched") return ok("pair", `${layout.cert_path} matches its key`);
    if (state === "none") return ok("pair", `there is no pair at ${layout.cert_path} yet`);
    return warn(
      "pair",
      `${layout.cert_path} and its key are not a matching pair, so there is no working pair to go back to`,
      "Check that cert_path and key_path name the files that the service reads.",
    );
  };
  return [
    ...reply.all("user").map((user) => ok("login", `the steps run as ${user}`)),
    ...reply.all("openssl").map((version) => ok("openssl", version)),
    ...obstacles.map(({ message, fix }): Finding => ({ check: "host", status: "fail", message, fix })),
    ...(obstacles.length > 0 ? [] : [ok("files", "the folders can be written"), ...reply.all("pair").map(pair)]),
    ...reply
      .all("foreign-link")
      .map((path) =>
        warn(
          "files",
          `${path} is a link that certwheel will replace; the file that it leads to will not be renewed`,
          "Stop any other tool, such as certbot, from renewing this certificate, and have services read this path.",
        ),
      ),
    ...reply
      .all("no-reload")
      .map(() =>
        warn(
          "reload",
          "there is no reload command and no post hook, so the service has to notice new files by itself",
          'Set reload in the profile, such as "systemctl reload nginx".',
        ),
      ),
  ];
}
