import type { ComponentChildren } from "preact";
import { useId, useLayoutEffect } from "preact/hooks";
import { focusTitle } from "./focus.js";

interface Props {
  readonly title: string;
  readonly note?: ComponentChildren;
  readonly actions?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Page({ title, note, actions, parent, children }: Props & { parent?: { href: string; label: string } }) {
  useLayoutEffect(() => {
    document.title = `${title} · certwheel`;
  }, [title]);
  // As after a real navigation, the keyboard and a screen reader start at the top.
  useLayoutEffect(() => {
    scrollTo(0, 0);
    focusTitle();
  }, []);
  return (
    <>
      <div class="page-head">
        <div>
          {parent && (
            <a class="crumb" href={parent.href}>
              {parent.label}
            </a>
          )}
          <h1 tabIndex={-1}>{title}</h1>
          {note && <div class="muted">{note}</div>}
        </div>
        <div class="row">{actions}</div>
      </div>
      {children}
    </>
  );
}

export function Panel({ title, note, actions, children }: Props) {
  const id = useId();
  return (
    <section class="panel" aria-labelledby={id}>
      <div class="panel-head">
        <h2 id={id}>{title}</h2>
        <span class="muted">{note}</span>
        <div class="row">{actions}</div>
      </div>
      {children}
    </section>
  );
}

/** Labels and their values. Those with no value are left out. */
export function Facts({ of }: { of: Readonly<Record<string, ComponentChildren>> }) {
  const given = Object.entries(of).filter(([, value]) => value || value === 0);
  return (
    <dl class="facts">
      {given.map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
