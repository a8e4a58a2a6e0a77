import { asProblem } from "../client/problem.js";
import { SECOND } from "../format.js";
import { sharedValue } from "../shared-value.js";

const shown = sharedValue<{ text: string; failed: boolean } | undefined>(undefined);

export function toast(text: string): void {
  const message = { text, failed: false };
  shown.set(message);
  setTimeout(() => shown.get() === message && shown.set(undefined), 5 * SECOND);
}

/** It stays until it is dismissed. */
export function toastFailure(error: unknown): void {
  const { message, fix = "" } = asProblem(error);
  shown.set({ text: `${message} ${fix}`, failed: true });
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
