import type { ComponentChildren } from "preact";
import { asProblem } from "../client/problem.js";
import type { List, Resource } from "../client/resource.js";
import type { Tone } from "./badge.js";
import { When } from "./time.js";

export function Loading() {
  return (
    <div class="loading" role="status">
      <span class="unseen">Loading</span>
      <i />
      <i />
      <i />
    </div>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <div>{children}</div>}
    </div>
  );
}

/** What went wrong, and what to do about it. */
export function Cause({ message, fix }: { message: string; fix?: string | undefined }) {
  return (
    <div class="cause">
      <p>{message}</p>
      {fix && (
        <p class="fix">
          <b>Fix</b> {fix}
        </p>
      )}
    </div>
  );
}

export function Notice({ tone, children }: { tone: Tone; children: ComponentChildren }) {
  return <div class={`notice ${tone}`}>{children}</div>;
}

interface FailureProps {
  readonly error: unknown;
  readonly onRetry?: () => void;
  readonly children?: ComponentChildren;
}

export function Failure({ error, onRetry, children }: FailureProps) {
  const { message, fix } = asProblem(error);
  return (
    <div class="notice bad" role="alert">
      <div>
        {children}
        <Cause message={message} fix={fix} />
      </div>
      {onRetry && (
        <button type="button" class="small" onClick={onRetry}>
          Try again
        </button>
      )}
    </div>
  );
}

/** Loading, failed, or shown. What could not be read again stays, and is marked as old. */
export function Loaded<T>({ from, children }: { from: Resource<T>; children: (data: T) => ComponentChildren }) {
  const { data, error, readAt, reload } = from;
  return (
    <>
      {error && (
        <Failure error={error} onRetry={reload}>
          {readAt !== undefined && (
            <strong>
              Out of date: this was read <When at={readAt} />.
            </strong>
          )}
        </Failure>
      )}
      {data === undefined ? !error && <Loading /> : children(data)}
    </>
  );
}

interface ListedProps<T> {
  readonly from: List<T>;
  readonly empty: ComponentChildren;
  readonly children: (items: T[]) => ComponentChildren;
}

export function Listed<T>({ from, empty, children }: ListedProps<T>) {
  const { more, loading } = from;
  return (
    <Loaded from={from}>
      {(items) => (
        <>
          {items.length > 0 ? children(items) : more ? <Empty title="Nothing so far." /> : empty}
          {more && (
            <div class="panel-foot">
              <button type="button" class="small" aria-disabled={loading} onClick={() => loading || more()}>
                Show more
              </button>
            </div>
          )}
        </>
      )}
    </Loaded>
  );
}
