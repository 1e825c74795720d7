import { useMutation, useQueryClient } from '@tanstack/react-query';
import { useId, useRef, type ReactElement } from 'react';
import { Fault } from './page';

interface ActionProps {
  label: string;
  /** Names what it acts on, for a reader who does not see its row. */
  target?: string;
  act: () => Promise<unknown>;
  /** What cannot be undone is asked about first, in these words. */
  warning?: string;
  isPrimary?: boolean;
}

/** A button that sends one command, says why if that fails, and has the page read again. */
export function Action({ label, target, act, warning, isPrimary }: ActionProps): ReactElement {
  const queries = useQueryClient();
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const { mutate, isPending, error } = useMutation({
    mutationFn: act,
    onSuccess: () => void queries.invalidateQueries(),
  });
  return (
    <>
      <button
        type="button"
        className={isPrimary ? 'primary' : undefined}
        aria-label={target && `${label} ${target}`}
        // A button that is disabled would lose the keyboard's place.
        aria-disabled={isPending}
        onClick={() => {
          if (isPending) return;
          if (warning) dialog.current?.showModal();
          else mutate();
        }}
      >
        {label}
      </button>
      <Fault error={error} />
      {warning && (
        <dialog ref={dialog} className="card" aria-labelledby={id}>
          <p id={id}>{warning}</p>
          <form method="dialog" className="row">
            <button autoFocus>Go back</button>
            <button
              className="danger"
              onClick={() => {
                mutate();
              }}
            >
              Yes, {label.toLowerCase()}
            </button>
          </form>
        </dialog>
      )}
    </>
  );
}
