import { useMutation, useQueryClient } from '@tanstack/react-query';
import { useState, type ReactElement, type ReactNode } from 'react';
import { Fault } from './page';
import { useLeaveGuard } from './use-leave-guard';

interface FormProps<Result> {
  action: string;
  /** Gets what was typed, by each field's name. */
  submit: (fields: Partial<Record<string, string>>) => Promise<Result>;
  /** Says what has been done. */
  done?: (result: Result) => ReactNode;
  className?: string;
  /** What is typed is worth a question before it is lost. */
  guardsEdits?: boolean;
  children: ReactNode;
}

export function Form<Result>(props: FormProps<Result>): ReactElement {
  const { action, submit, done, className = 'row filters', children } = props;
  const queries = useQueryClient();
  const [isEdited, setEdited] = useState(false);
  useLeaveGuard(isEdited && props.guardsEdits === true);
  const { mutate, isPending, error, data } = useMutation({
    mutationFn: submit,
    onSuccess: () => {
      setEdited(false);
      void queries.invalidateQueries();
    },
    // An answer may hold a secret, which must not outlive its page.
    gcTime: 0,
  });
  return (
    <>
      <form
        className={className}
        onInput={() => {
          setEdited(true);
        }}
        onSubmit={(event) => {
          event.preventDefault();
          const typed = [...new FormData(event.currentTarget)] as [string, string][];
          if (!isPending) mutate(Object.fromEntries(typed.filter(([, text]) => text !== '')));
        }}
      >
        {children}
        <button className="primary" aria-disabled={isPending}>
          {action}
        </button>
      </form>
      <Fault error={error} />
      <div role="status">
        {data !== undefined && done && <p className="notice">{done(data)}</p>}
      </div>
    </>
  );
}

interface FieldProps {
  name: string;
  label: string;
  value?: string | null;
  placeholder?: string;
  required?: boolean;
  /** With these it is a text of several lines. */
  rows?: number;
  isCode?: boolean;
}

export function Field({ label, value, rows, isCode, ...given }: FieldProps): ReactElement {
  const input = {
    ...given,
    defaultValue: value ?? '',
    className: isCode ? 'id' : undefined,
    spellCheck: rows !== undefined && !isCode,
    autoComplete: 'off',
  };
  return (
    <label>
      {label}
      {rows ? <textarea rows={rows} {...input} /> : <input {...input} />}
    </label>
  );
}

export function Secret({ name, value }: { name: string; value: string }): ReactElement {
  return (
    <span>
      Copy the {name} now. It is not shown again. <code className="secret">{value}</code>
    </span>
  );
}
