import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { focusTitle } from "./page.js";

interface ModalProps {
  readonly label: string;
  readonly class?: string;
  readonly onClose: () => void;
  readonly children: ComponentChildren;
}

/** The browser's own dialog, which keeps the focus inside and closes at Escape. */
export function Modal({ label, onClose, children, ...rest }: ModalProps) {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const element = dialog.current;
    const opener = document.activeElement;
    element?.showModal();
    return () => {
      element?.close();
      // What opened it may be gone with what it removed.
      requestAnimationFrame(() => opener?.isConnected || document.activeElement !== document.body || focusTitle());
    };
  }, []);
  return (
    <dialog
      ref={dialog}
      class={rest.class}
      aria-label={label}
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
