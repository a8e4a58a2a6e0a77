import { SECOND } from "../format.js";
import { sharedValue } from "../shared-value.js";

const shown = sharedValue<{ text: string; failed: boolean } | undefined>(undefined);

/** A failure stays until it is dismissed. */
export function toast(text: string, { failed = false } = {}): void {
  const message = { text, failed };
  shown.set(message);
  if (!failed) setTimeout(() => shown.get() === message && shown.set(undefined), 5 * SECOND);
}

export function Toasts() {
  const message = shown.use();
  return (
    <div class="toasts" aria-live="polite">
      {message && (
        <div class={`notice ${message.failed ? "bad" : "good"}`}>
          <p>{message.text}</p>
          <button type="button" class="small" onClick={() => shown.set(undefined)}>
            Dismiss
          </button>
        </div>
      )}
    </div>
  );
}
