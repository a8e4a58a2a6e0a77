import { type ComponentChildren, createContext } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { asProblem, Problem } from "../client/problem.js";
import { DialogButton } from "./dialog.js";
import { Failure } from "./states.js";
import { toastFailure } from "./toast.js";

export interface Values {
  /** Trimmed. */
  text(name: string): string;
  exact(name: string): string;
  all(name: string): string[];
  has(name: string): boolean;
}

/** The last refusal's messages, by field. */
export const FieldErrors = createContext<ReadonlyMap<string, string>>(new Map());

function valuesOf(form: HTMLFormElement): Values {
  const data = new FormData(form);
  const exact = (name: string) => String(data.get(name) ?? "");
  return {
    exact,
    text: (name) => exact(name).trim(),
    all: (name) => data.getAll(name).map(String),
    has: (name) => data.has(name),
  };
}

/** Puts each error beside its field. What has no field here is left for the form as a whole. */
function sorted(problem: Problem, form: HTMLFormElement) {
  const fields = new Map<string, string>();
  let general = problem.errors.length === 0;
  for (const { field, message } of problem.errors) {
    const [name = ""] = field.split(/[.[]/);
    if (name && form.elements.namedItem(name)) fields.set(name, [fields.get(name) ?? [], message].flat().join(" "));
    else general = true;
  }
  const detail = `Correct the marked field${fields.size > 1 ? "s" : ""}.`;
  return { fields, problem: general ? problem : new Problem({ detail, ...(problem.fix && { fix: problem.fix }) }) };
}

interface Props {
  readonly submit: string;
  readonly danger?: boolean | undefined;
  readonly onSubmit: (values: Values) => Promise<unknown>;
  readonly onCancel?: () => void;
  readonly children?: ComponentChildren;
}

/** Once it is sent it cannot be cancelled, since the request would go on all the same. */
export function Form({ submit, danger, onSubmit, onCancel, children }: Props) {
  const element = useRef<HTMLFormElement>(null);
  const [busy, setBusy] = useState(false);
  const [refusal, setRefusal] = useState<ReturnType<typeof sorted>>();
  useEffect(() => {
    const invalid = element.current?.querySelector<HTMLElement>("[aria-invalid=true]");
    invalid?.closest("details")?.setAttribute("open", "");
    invalid?.focus();
  }, [refusal]);

  async function send(form: HTMLFormElement) {
    setBusy(true);
    setRefusal(undefined);
    try {
      await onSubmit(valuesOf(form));
    } catch (error) {
      if (form.isConnected) setRefusal(sorted(asProblem(error), form));
      else toastFailure(error);
    }
    setBusy(false);
  }
  return (
    <form
      ref={element}
      data-sent={busy}
      onSubmit={(event) => {
        event.preventDefault();
        if (!busy) void send(event.currentTarget);
      }}
    >
      <FieldErrors.Provider value={refusal?.fields ?? new Map()}>{children}</FieldErrors.Provider>
      {refusal && <Failure error={refusal.problem} />}
      <div class="row buttons">
        {/* First, so that a dialog with no field opens on the harmless choice. */}
        {onCancel && (
          <button type="button" aria-disabled={busy} onClick={() => busy || onCancel()}>
            Cancel
          </button>
        )}
        <button type="submit" class={danger ? "danger" : "primary"} aria-disabled={busy}>
          {submit}
        </button>
      </div>
    </form>
  );
}

type ActionProps = Omit<Props, "onCancel" | "submit"> &
  Omit<Parameters<typeof DialogButton>[0], "children"> & { readonly submit?: string };

/** A button that asks in a dialog, which closes once the form has succeeded. */
export function FormButton({ submit, danger, onSubmit, children, ...button }: ActionProps) {
  return (
    <DialogButton {...button}>
      {(close) => (
        <Form
          submit={submit ?? button.label}
          danger={danger}
          onSubmit={(values) => onSubmit(values).then(close)}
          onCancel={close}
        >
          {children}
        </Form>
      )}
    </DialogButton>
  );
}
