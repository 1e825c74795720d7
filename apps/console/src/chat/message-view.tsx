import type { Part } from '@runnel/client';
import { memo, type ReactNode } from 'react';
import { ModelText } from './model-text';

export function Folded({ summary, text }: { summary: string; text: string }): ReactNode {
  return (
    <details className="aside">
      <summary>{summary}</summary>
      <pre>{text}</pre>
    </details>
  );
}

function PartView({ part, isPlain }: { part: Part; isPlain: boolean }): ReactNode {
  switch (part.type) {
    case 'text':
    case 'refusal':
      return isPlain ? <p className="prose">{part.text}</p> : <ModelText text={part.text} />;
    case 'reasoning':
      return part.text && <Folded summary="Reasoning" text={part.text} />;
    case 'tool_call':
      return <Folded summary={`Calls ${part.name}`} text={part.text} />;
    case 'tool_result':
      return (
        <Folded
          summary={`${part.is_error ? 'Error' : 'Result'} of ${part.name || 'a tool'}`}
          text={part.text}
        />
      );
    case 'file':
      return <p className="quiet">A file ({part.filename ?? part.media_type})</p>;
    case 'image':
      return <p className="quiet">An image ({part.media_type ?? 'by URL'})</p>;
  }
}

export const MessageView = memo(function MessageView({
  role,
  content,
  caption,
}: {
  role: string;
  content: Part[];
  caption?: string;
}): ReactNode {
  return (
    <article className={`message ${role}`} aria-label={role}>
      {caption && <small className="quiet">{caption}</small>}
      {content.map((part, at) => (
        <PartView key={at} part={part} isPlain={role !== 'assistant'} />
      ))}
    </article>
  );
});
