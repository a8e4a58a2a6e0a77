import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

interface ModalProps {
  readonly label: string;
  readonly class?: string;
  /** Escape does not close it, as it does not while its form is on its way. */
  readonly locked?: boolean;
  readonly onClose: () => void;
  readonly children: ComponentChildren;
}

/** The browser's own dialog, which keeps the focus inside and closes at Escape. */
export function Modal({ label, locked, onClose, children, ...rest }: ModalProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const element = dialog.current;
    element?.showModal();
    return () => element?.close();
  }, []);
  const stay = (event: Event) =>
    (locked || dialog.current?.querySelector("[data-sent=true]")) && event.preventDefault();
  return (
    <dialog
      ref={dialog}
      class={rest.class}
      aria-label={label}
      onCancel={stay}
      onKeyDown={(event) => event.key === "Escape" && stay(event)}
      onClose={({ currentTarget }) => currentTarget.isConnected && onClose()}
    >
      {children}
    </dialog>
  );
}

interface Props {
  readonly label: string;
  readonly title: string;
  readonly class?: string;
  /** Tells apart the buttons of a table's rows. */
  readonly about?: string;
  readonly children: (close: () => void) => ComponentChildren;
}

export function DialogButton({ label, title, about, children, ...rest }: Props) {
  const [open, setOpen] = useState(false);
  const close = () => setOpen(false);
  return (
    <>
      <button
        type="button"
        class={rest.class}
        aria-label={about && `${label} ${about}`}
        aria-haspopup="dialog"
        onClick={() => setOpen(true)}
      >
        {label}
      </button>
      {open && (
        <Modal label={title} onClose={close}>
          <h2>{title}</h2>
          {children(close)}
        </Modal>
      )}
    </>
  );
}
