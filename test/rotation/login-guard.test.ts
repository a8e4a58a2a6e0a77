import { join } from "node:path";
import { expect, it } from "vitest";
import { Leases } from "../../lib/rotation/leases.js";
import { LoginGuard, PasswordRejected } from "../../lib/rotation/login-guard.js";
import { recordsIn } from "../../lib/rotation/records.js";
import { systemClock } from "../../lib/runtime/clock.js";
import { openSqliteStore } from "../../lib/store/sqlite/sqlite-store.js";
import { scratchFolder } from "../lab/cli.js";

const dir = scratchFolder();

it("sends a password no more once it is rejected, even one that worked before", async () => {
  const guard = new LoginGuard();
  const sentTo: number[] = [];
  const logins = [0, 1, 2, 3].map((host) =>
    guard.attempt("admin", async () => {
      sentTo.push(host);
      if (host > 0) throw new PasswordRejected(`host ${host} rejected it`, { fix: "Correct it." });
    }),
  );
  const results = await Promise.allSettled(logins);
  expect(sentTo).toEqual([0, 1]);
  expect(results[3]).toMatchObject({
    reason: { message: expect.stringMatching(/not tried.*host 1 rejected it/), fix: "Correct it." },
  });
  expect(await guard.attempt("other", async () => "in")).toBe("in");
});

it("does not hold a host that is down against the password", async () => {
  const guard = new LoginGuard();
  await expect(guard.attempt("admin", () => Promise.reject(new Error("down")))).rejects.toThrow("down");
  expect(await guard.attempt("admin", async () => "in")).toBe("in");
});

it("the processes of one run try a wrong password once between them, and the next run tries again", async () => {
  const store = openSqliteStore(join(dir, "db"));
  const records = recordsIn(store);
  const aProcess = (run) => {
    const leases = new Leases({ records: records.leases, clock: systemClock, lifetimeMs: 60_000, local: false });
    return new LoginGuard({ run, records, leases, redact: (text) => text.replace("hunter2", "[redacted]") });
  };
  let tries = 0;
  const wrong = async () => {
    tries++;
    await systemClock.sleep(20);
    throw new PasswordRejected("hunter2 is wrong");
  };
  await Promise.allSettled([1, 2, 3].map(() => aProcess("monday").attempt("admin", wrong)));
  await expect(aProcess("monday").attempt("admin", wrong)).rejects.toThrow("lock the account: [redacted] is wrong");
  expect(tries).toBe(1);
  expect(await aProcess("tuesday").attempt("admin", async () => "in")).toBe("in");
  await store.close();
});
