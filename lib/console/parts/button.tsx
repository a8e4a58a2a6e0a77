import { useState } from "preact/hooks";
import { toastFailure } from "./toast.js";

interface Props {
  readonly label: string;
  readonly about?: string;
  readonly class?: string;
  readonly busy?: boolean;
  readonly onClick: () => Promise<unknown>;
}

/** Acts at once, cannot be pressed twice, and reports its failure. */
export function Button({ label, about, busy = false, onClick, ...rest }: Props) {
  const [working, setWorking] = useState(false);
  async function act() {
    if (busy || working) return;
    setWorking(true);
    await onClick().catch(toastFailure);
    setWorking(false);
  }
  return (
    <button
      type="button"
      class={rest.class}
      aria-label={about && `${label} ${about}`}
      aria-disabled={busy || working}
      onClick={act}
    >
      {label}
    </button>
  );
}
