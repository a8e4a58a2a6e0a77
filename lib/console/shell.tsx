import type { ComponentChildren } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Caller } from "../api/replies.js";
import { signOut } from "./client/session.js";
import { words } from "./format.js";
import { focusTitle } from "./parts/focus.js";
import { ThemeChoice } from "./parts/theme.js";
import { Toasts } from "./parts/toast.js";
import { may } from "./rights.js";
import { ChangePassword } from "./views/access/password.js";
import { sectionOf, VIEWS } from "./views/index.js";

interface Props {
  readonly caller: Caller;
  readonly path: string;
  readonly children: ComponentChildren;
}

export function Shell({ caller, path, children }: Props) {
  const [open, setOpen] = useState(false);
  useEffect(() => setOpen(false), [path]);
  return (
    <div class="shell">
      <header class="side" data-open={open}>
        <button type="button" class="skip" onClick={focusTitle}>
          Skip to content
        </button>
        <a class="brand" href="#/">
          <img src="console/icon.svg" alt="" width="24" height="24" />
          certwheel
        </a>
        <button type="button" class="menu" aria-expanded={open} onClick={() => setOpen(!open)}>
          Menu
        </button>
        <nav aria-label="Sections">
          {VIEWS.filter(({ label, needs }) => label && may(needs)).map((view) => (
            <a key={view.path} href={`#${view.path}`} aria-current={view.path === sectionOf(path) ? "page" : undefined}>
              {view.label}
            </a>
          ))}
        </nav>
        <div class="account">
          <p>
            <strong>{caller.name}</strong>
            <small>{[words(caller.role.toLowerCase()), ...(caller.names ?? [])].join(" · ")}</small>
          </p>
          <ThemeChoice />
          <div class="row">
            {caller.kind === "user" && <ChangePassword username={caller.name} />}
            <button type="button" class="small" onClick={() => void signOut()}>
              Sign out
            </button>
          </div>
          <small>
            Times are UTC. <a href="docs">API</a>
          </small>
        </div>
      </header>
      <main>
        {children}
        <Toasts />
      </main>
    </div>
  );
}
