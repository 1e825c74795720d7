import { getToolName, isToolUIPart, type UIMessage } from 'ai';
import type { ReactNode } from 'react';

interface Props {
  message: UIMessage;
  score: number | undefined;
  /** An answer's id is its run's. */
  onRate: (runId: string, score: number) => unknown;
  /** Left out for an earlier answer, whose run a later message has ended. */
  onDecide?: (decision: { id: string; approved: boolean }) => unknown;
}

export function Message({
  message: { id, role, parts },
  score,
  onRate,
  onDecide,
}: Props): ReactNode {
  const shown = parts.map((part, at) => {
    if (part.type === 'text') return <p key={at}>{part.text}</p>;
    if (part.type === 'file')
      return part.mediaType.startsWith('image') ? (
        <img key={at} src={part.url} alt={part.filename ?? 'An image'} />
      ) : (
        <a key={at} href={part.url} download={part.filename}>
          {part.filename}
        </a>
      );
    if (!isToolUIPart(part)) return null;
    return (
      <section key={at}>
        <code>
          {getToolName(part)} {JSON.stringify(part.input)}
        </code>
        {part.state === 'approval-requested' && onDecide && (
          <p>
            <button
              className="primary"
              onClick={() => onDecide({ id: part.approval.id, approved: true })}
            >
              Approve
            </button>{' '}
            <button onClick={() => onDecide({ id: part.approval.id, approved: false })}>
              Deny
            </button>
          </p>
        )}
        <p>
          {part.state === 'output-denied' ? 'Denied.' : (part.errorText ?? (part.output as string))}
        </p>
      </section>
    );
  });
  return (
    <article aria-label={role} className={role}>
      {shown}
      {role === 'assistant' && (
        <footer>
          {[1, -1].map((value) => (
            <button key={value} aria-pressed={score === value} onClick={() => onRate(id, value)}>
              {value > 0 ? 'Good' : 'Bad'}
            </button>
          ))}
        </footer>
      )}
    </article>
  );
}
