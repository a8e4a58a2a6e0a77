import { expect, it } from "vitest";
import { LoginGuard, PasswordRejected } from "../../lib/platforms/login-guard.js";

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
