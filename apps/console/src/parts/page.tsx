import type { UseQueryResult } from '@tanstack/react-query';
import type { ReactElement, ReactNode } from 'react';

interface PageProps {
  title: string;
  about?: ReactNode;
  actions?: ReactNode;
  className?: string;
  children?: ReactNode;
}

export function Page({ title, about, actions, className, children }: PageProps): ReactElement {
  return (
    <main id="main" tabIndex={-1} className={className}>
      <title>{`${title} · Runnel`}</title>
      <header>
        <div>
          <h1>{title}</h1>
          {about && <p className="quiet">{about}</p>}
        </div>
        {actions && <div className="row">{actions}</div>}
      </header>
      {children}
    </main>
  );
}

export function Fault({
  error,
  retry,
}: {
  error: { message: string } | null;
  retry?: () => unknown;
}): ReactNode {
  return (
    error && (
      <p role="alert" className="fault">
        <span>{error.message}</span>
        {retry && <button onClick={() => void retry()}>Try again</button>}
      </p>
    )
  );
}

export function Loaded<Data>({
  query,
  children,
}: {
  query: UseQueryResult<Data>;
  children: (data: Data) => ReactNode;
}): ReactElement {
  return (
    <>
      <Fault error={query.error} retry={query.refetch} />
      {query.data === undefined
        ? query.isPending && <p className="loading">Loading…</p>
        : children(query.data)}
    </>
  );
}

const TONES = {
  good: ['completed', 'healthy', 'valid', 'delivered'],
  busy: ['running', 'active'],
  waiting: ['paused', 'pending', 'recovering', 'needs approval', 'needs a result'],
  bad: ['failed', 'blocked'],
};

export function Status({ value }: { value: string }): ReactElement {
  const [tone = ''] = Object.entries(TONES).find(([, values]) => values.includes(value)) ?? [];
  return <span className={`status ${tone}`}>{value}</span>;
}

export function Facts({ facts }: { facts: Record<string, ReactNode> }): ReactElement {
  return (
    <dl className="facts">
      {Object.entries(facts).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value ?? '–'}</dd>
        </div>
      ))}
    </dl>
  );
}
