import type { Asset, Hold } from "../../../api/replies.js";
import { change, jobIdOf } from "../../client/api.js";
import type { Resource } from "../../client/resource.js";
import { at, useOnward } from "../../location.js";
import { assetHref } from "../../parts/asset-link.js";
import { Button } from "../../parts/button.js";
import { Input } from "../../parts/fields.js";
import { FormButton } from "../../parts/form.js";
import { toast } from "../../parts/toast.js";
import { may } from "../../rights.js";
import { PauseFields, pause, RotateFields, rotation } from "../assets/operations.js";
import { pauseOf } from "./renewal.js";
import { Revoke } from "./revoke.js";

interface Props {
  readonly asset: Asset;
  readonly hold: Resource<Hold>;
  readonly onJob: (id: string | undefined) => void;
}

export function Actions({ asset, hold: { data: hold, error }, onJob }: Props) {
  const { system_name: name, certificate, status } = asset;
  const start = async (path: string, body: unknown) => onJob(jobIdOf(await change("POST", path, body)));
  const onward = useOnward();
  const reading = may("status") && !error;
  const holdPath = at`api/v1/devices/${name}/hold`;
  async function remove() {
    await change("DELETE", at`api/v1/assets/delete/${name}`);
    toast(`Removed ${name}.`);
    onward("#/assets");
  }
  return (
    <>
      {may("rotate") && (
        <FormButton
          class="primary"
          label="Rotate"
          title={`Rotate ${name} now`}
          onSubmit={(values) => start("api/v1/rotate", rotation([name], values))}
        >
          <p>The device makes a new key, and switches to the new certificate as soon as it is issued.</p>
          <RotateFields like={[name]} />
        </FormButton>
      )}
      {may("write") && (
        <>
          <Button label="Check" onClick={() => start("api/v1/check", { assets: [name] })} />
          {pauseOf(asset) ? (
            <Button label="Resume" onClick={() => change("POST", at`api/v1/assets/${name}/resume`)} />
          ) : (
            <FormButton
              label="Pause"
              title={`Pause ${name}`}
              onSubmit={(values) => change("POST", at`api/v1/assets/${name}/pause`, pause(values))}
            >
              <p>Runs leave it alone while it is paused, even if its certificate expires.</p>
              <PauseFields />
            </FormButton>
          )}
        </>
      )}
      {/* Where it cannot be told whether it is held, both are offered. */}
      {may("hold") && (hold ? hold.held : !reading) && (
        <Button label="Release" onClick={() => change("DELETE", holdPath)} />
      )}
      {may("hold") && !hold?.held && (
        <FormButton
          label="Hold"
          title={`Hold the certificates of ${name}`}
          onSubmit={({ text }) => change("PUT", holdPath, { reason: text("reason") || undefined })}
        >
          <p>Status look-ups report them as held until they are released. The CA is not told, and rotations go on.</p>
          <Input name="reason" label="Reason" />
        </FormButton>
      )}
      {may("revoke") && certificate && !status?.revoked_at && <Revoke name={name} onJob={onJob} />}
      {may("write") && (
        <>
          <a class="button" href={`${assetHref(name)}/edit`}>
            Edit
          </a>
          <FormButton danger label="Remove" title={`Remove ${name}`} onSubmit={remove}>
            <p>Its certificate will no longer be renewed. The device is not touched, and the history stays.</p>
          </FormButton>
        </>
      )}
    </>
  );
}
