export function focusTitle(): void {
  document.querySelector<HTMLElement>("main h1")?.focus({ preventScroll: true });
}

/** A control may go with what it changed. The keyboard then goes on from the title, rather than from nowhere. */
export function catchLostFocus(): void {
  let last: EventTarget | null = null;
  document.addEventListener("focusin", ({ target }) => {
    last = target;
  });
  const review = () =>
    last instanceof Node && !last.isConnected && document.activeElement === document.body && focusTitle();
  new MutationObserver(review).observe(document.body, { childList: true, subtree: true });
}
