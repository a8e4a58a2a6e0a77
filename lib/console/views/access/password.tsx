import { send } from "../../client/http.js";
import { fieldProblem } from "../../client/problem.js";
import { signIn } from "../../client/session.js";
import { Input } from "../../parts/fields.js";
import { FormButton, type Values } from "../../parts/form.js";
import { toast } from "../../parts/toast.js";

export function ChangePassword({ username }: { username: string }) {
  async function save({ exact }: Values) {
    const updated_password = exact("updated_password");
    if (exact("again") !== updated_password) throw fieldProblem("again", "is not the same");
    await send("user/v1/authenticate", {
      method: "PUT",
      body: { username, password: exact("password"), updated_password },
    });
    toast("Your password has been changed.");
    await signIn(username, updated_password);
  }
  return (
    <FormButton class="small" label="Password" title="Change your password" submit="Change" onSubmit={save}>
      <p>This ends your other sessions and your API tokens.</p>
      <Input name="password" label="Present password" type="password" autocomplete="current-password" required />
      <Input name="updated_password" label="New password" type="password" autocomplete="new-password" required />
      <Input name="again" label="New password again" type="password" autocomplete="new-password" required />
    </FormButton>
  );
}
