import type { ReactElement } from 'react';
import { duration } from '../format';
import type { Span } from './spans';

export function Timeline({ spans, totalMs }: { spans: Span[]; totalMs: number }): ReactElement {
  const share = (ms: number): string => `${Math.min(100, (100 * ms) / Math.max(1, totalMs))}%`;
  return (
    <ol className="card timeline" aria-label="Timeline">
      {spans.map(({ label, kind, from, to = totalMs, firstToken, note }, at) => (
        <li key={at}>
          <span>
            {label}
            <small className="quiet">
              {[
                firstToken !== undefined &&
                  `first token after ${duration(Math.max(0, firstToken - from))}`,
                note,
              ]
                .filter(Boolean)
                .join(', ')}
            </small>
          </span>
          <span className="track">
            <i className={kind} style={{ left: share(from), width: share(to - from) }} />
            {firstToken !== undefined && <b style={{ left: share(firstToken) }} />}
          </span>
          <span className="number">{duration(Math.max(0, to - from))}</span>
        </li>
      ))}
    </ol>
  );
}
