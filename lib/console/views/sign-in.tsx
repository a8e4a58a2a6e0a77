import { useEffect, useState } from "preact/hooks";
import type { SignInMethod } from "../../api/replies.js";
import { send } from "../client/http.js";
import { fieldProblem, type Problem } from "../client/problem.js";
import { useResource } from "../client/resource.js";
import { adoptToken, beginSingleSignOn, signIn, signOut } from "../client/session.js";
import { Input } from "../parts/fields.js";
import { Form } from "../parts/form.js";
import { Failure } from "../parts/states.js";

async function signInWithToken(typed: string): Promise<void> {
  const token = typed.replace(/^Bearer\s+/i, "");
  if (!/^[!-~]+$/.test(token)) throw fieldProblem("token", "is one word of ASCII, such as cwt_…");
  await adoptToken(`Bearer ${token}`);
}

export function SignIn({ note, problem }: { note?: string; problem?: Problem | undefined }) {
  const [byToken, setByToken] = useState(false);
  const ways = useResource<{ methods: SignInMethod[] }>("user/v1/methods", {
    read: async (path, signal) => (await send(path, { signal })).json(),
  });
  const provider = ways.data?.methods.find(({ type }) => type === "oidc");
  useEffect(() => {
    const before = document.title;
    document.title = "Sign in · certwheel";
    return () => {
      if (note) document.title = before;
    };
  }, [note]);
  return (
    <div class="sign-in stack">
      <h1 class="brand">
        <img src="console/icon.svg" alt="" width="32" height="32" />
        Sign in to certwheel
      </h1>
      {note && <p>{note}</p>}
      {problem && <Failure error={problem} />}
      {ways.error && !problem && <Failure error={ways.error} onRetry={ways.reload} />}
      {byToken ? (
        <Form key="token" submit="Sign in" onSubmit={({ text }) => signInWithToken(text("token"))}>
          <Input
            name="token"
            label="API token"
            type="password"
            required
            hint="One with the scopes read and status suits a wall display."
          />
        </Form>
      ) : (
        <Form
          key="password"
          submit="Sign in"
          onSubmit={({ text, exact }) => signIn(text("username"), exact("password"))}
        >
          <Input name="username" label="User name" autocomplete="username" required />
          <Input name="password" label="Password" type="password" autocomplete="current-password" required />
        </Form>
      )}
      {provider && (
        <button type="button" onClick={() => beginSingleSignOn(provider.path)}>
          {provider.label}
        </button>
      )}
      <button type="button" class="link" onClick={() => setByToken(!byToken)}>
        {byToken ? "Use a password" : "Use an API token"}
      </button>
      {note && (
        <button type="button" class="link" onClick={() => void signOut()}>
          Start afresh
        </button>
      )}
    </div>
  );
}
