import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { changeQuery, type Query } from "../location.js";
import { including, type Option, Options, PlainInput } from "./fields.js";

const TYPING_PAUSE_MS = 200;

interface Props {
  /** Its key in the URL. */
  readonly name: string;
  readonly label: string;
  readonly query: Query;
}

/** Takes effect at a pause in the typing, which leaves no trail in the browser's history. */
export function TextFilter({
  name,
  label,
  query,
  type = "search",
  placeholder,
}: Props & { type?: "search" | "date"; placeholder?: string }) {
  const id = useId();
  const [typed, setTyped] = useState<string>();
  const timer = useRef<ReturnType<typeof setTimeout>>(undefined);
  const value = query[name] ?? "";
  useLayoutEffect(() => () => clearTimeout(timer.current), []);
  const onInput = (text: string) => {
    setTyped(text);
    clearTimeout(timer.current);
    timer.current = setTimeout(
      () => changeQuery({ [name]: text.trim(), page: undefined }, { replace: true }),
      TYPING_PAUSE_MS,
    );
  };
  useLayoutEffect(() => setTyped((text) => (text?.trim() === value ? text : undefined)), [value]);
  const attributes = { type, placeholder, value: typed ?? value };
  return (
    <label class={`filter ${type}`} for={id}>
      {label}
      <PlainInput id={id} {...attributes} onInput={({ currentTarget }) => onInput(currentTarget.value)} />
    </label>
  );
}

export function ChoiceFilter({ name, label, query, options }: Props & { options: readonly Option[] }) {
  const value = query[name] ?? "";
  return (
    <label class="filter">
      {label}
      <select
        value={value}
        onChange={({ currentTarget }) => changeQuery({ [name]: currentTarget.value, page: undefined })}
      >
        <Options of={[["", "Any"], ...including(value, options)]} />
      </select>
    </label>
  );
}

export function ClearFilters({ names, query }: { names: readonly string[]; query: Query }) {
  if (!names.some((name) => query[name])) return null;
  const clear = () => changeQuery(Object.fromEntries([...names, "page"].map((name) => [name, undefined])));
  return (
    <button type="button" onClick={clear}>
      Clear
    </button>
  );
}
