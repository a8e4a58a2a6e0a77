import { type ComponentChildren, h, type LooseInputHTMLAttributes } from "preact";
import { useContext, useId, useState } from "preact/hooks";
import { FieldErrors } from "./form.js";

interface FieldProps {
  readonly name: string;
  readonly label: string;
  readonly hint?: ComponentChildren;
  readonly required?: boolean | undefined;
  /** What it starts with. Later changes of this do not touch what has been typed. */
  readonly initial?: string | undefined;
}

/** A control's attributes, and the label, hint and error to put around it. */
function useField({ name, label, hint, required = false, initial = "" }: FieldProps) {
  const id = useId();
  const [first] = useState(initial);
  const error = useContext(FieldErrors).get(name);
  const control = { id, name, required, "aria-invalid": Boolean(error), "aria-describedby": `${id}-about` };
  const around = (children: ComponentChildren) => (
    <div class="field">
      <label for={id} data-required={required}>
        {label}
      </label>
      {children}
      <div id={`${id}-about`}>
        {error && <small class="error">{error}</small>}
        {hint && <small>{hint}</small>}
      </div>
    </div>
  );
  return { control, first, around };
}

/** For names and addresses, which a browser must not correct. JSX's own `input` takes no choice of types. */
export function PlainInput(attributes: LooseInputHTMLAttributes & { list?: string | undefined }) {
  return h<LooseInputHTMLAttributes>("input", { spellcheck: false, autocapitalize: "off", ...attributes });
}

interface InputProps extends FieldProps {
  readonly type?: "text" | "password" | "date" | "datetime-local" | "number";
  readonly autocomplete?: "username" | "current-password" | "new-password";
  readonly placeholder?: string | undefined;
  readonly suggestions?: readonly string[] | undefined;
  readonly readOnly?: boolean;
}

export function Input({ type = "text", autocomplete, placeholder, suggestions, readOnly, ...field }: InputProps) {
  const { control, first, around } = useField(field);
  const list = suggestions && `${control.id}-list`;
  const attributes: LooseInputHTMLAttributes = {
    type,
    placeholder,
    readOnly,
    autocomplete: autocomplete ?? "off",
    defaultValue: first,
    step: type === "number" ? "any" : undefined,
    max: type === "datetime-local" ? "9999-12-31T23:59" : undefined,
  };
  return around(
    <>
      <PlainInput {...control} {...attributes} list={list} />
      {suggestions && (
        <datalist id={list}>
          {suggestions.map((value) => (
            <option key={value} value={value} />
          ))}
        </datalist>
      )}
    </>,
  );
}

/** `secret` hides the text, and unlike a password field keeps its line ends. */
export function TextArea({ rows = 3, secret, ...field }: FieldProps & { rows?: number; secret?: boolean }) {
  const { control, first, around } = useField(field);
  return around(
    <textarea
      {...control}
      rows={rows}
      class={secret ? "secret" : undefined}
      defaultValue={first}
      autocomplete="off"
      spellcheck={false}
    />,
  );
}

/** A value, or a value and its label. */
export type Option = string | readonly [string, string];

const pairOf = (option: Option) => (typeof option === "string" ? ([option, option] as const) : option);

/** A value that is in use but no longer on offer is kept, so that it does not turn into another by itself. */
export function including(value: string, options: readonly Option[]): readonly Option[] {
  return !value || options.some((option) => pairOf(option)[0] === value) ? options : [value, ...options];
}

export function Options({ of }: { of: readonly Option[] }) {
  return (
    <>
      {of.map(pairOf).map(([value, label]) => (
        <option key={value} value={value}>
          {label}
        </option>
      ))}
    </>
  );
}

export function Select({
  options,
  onChange,
  ...field
}: FieldProps & { options: readonly Option[]; onChange?: (value: string) => void }) {
  const { control, first, around } = useField(field);
  const [value, setValue] = useState(first || pairOf(options[0] ?? "")[0]);
  const choose = (chosen: string) => {
    setValue(chosen);
    onChange?.(chosen);
  };
  return around(
    <select {...control} value={value} onChange={({ currentTarget }) => choose(currentTarget.value)}>
      <Options of={including(first, options)} />
    </select>,
  );
}

export function FileInput({ onFile, ...field }: FieldProps & { onFile: (file: File | undefined) => void }) {
  const { control, around } = useField(field);
  // A browser reports no change when the same file is chosen again, as it is once it has been mended.
  const clear = (input: HTMLInputElement) => {
    input.value = "";
    onFile(undefined);
  };
  return around(
    <input
      {...control}
      type="file"
      onClick={({ currentTarget }) => clear(currentTarget)}
      onChange={({ currentTarget }) => onFile(currentTarget.files?.[0])}
    />,
  );
}

interface CheckProps {
  readonly name: string;
  readonly value?: string;
  readonly initial?: boolean;
  readonly children: ComponentChildren;
}

export function Check({ name, value = "on", initial = false, children }: CheckProps) {
  return (
    <label class="check">
      <input type="checkbox" name={name} value={value} defaultChecked={initial} />
      <span>{children}</span>
    </label>
  );
}

export function Group({ name, legend, children }: { name?: string; legend: string; children: ComponentChildren }) {
  const error = useContext(FieldErrors).get(name ?? "");
  return (
    <fieldset name={name}>
      <legend>{legend}</legend>
      <div class="fields">{children}</div>
      {error && <small class="error">{error}</small>}
    </fieldset>
  );
}
