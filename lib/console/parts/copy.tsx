import { useRef, useState } from "preact/hooks";

/** Text to be copied, with its button. */
export function Copyable({ text, what, block }: { text: string; what: string; block?: boolean }) {
  const code = useRef<HTMLElement>(null);
  const [said, setSaid] = useState("Copy");
  async function copy() {
    try {
      await navigator.clipboard.writeText(text);
      setSaid("Copied");
    } catch {
      // Browsers give no clipboard to a page on plain HTTP.
      if (code.current) getSelection()?.selectAllChildren(code.current);
      setSaid("Selected");
    }
    setTimeout(setSaid, 2000, "Copy");
  }
  return (
    <span class={block ? "copyable block" : "copyable"}>
      <code ref={code}>{text}</code>
      <button type="button" class="small" aria-label={`${said} ${what}`} aria-live="polite" onClick={copy}>
        {said}
      </button>
    </span>
  );
}
