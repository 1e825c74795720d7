import type { Part } from '@runnel/client';
import { memo, type ReactNode } from 'react';
import Markdown, { type Components } from 'react-markdown';
import gfm from 'remark-gfm';

const link = (href: string | undefined, text: ReactNode): ReactNode =>
  /^(https?|mailto):/i.test(href ?? '') ? (
    <a href={href} target="_blank" rel="noreferrer">
      {text}
    </a>
  ) : (
    text
  );

/** HTML stays text. An image stays a link, since loading it would tell its server what the model chose to put in its URL. */
const HARMLESS: Components = {
  a: ({ href, children }) => link(href, children),
  img: ({ src, alt }) => link(src, `[image: ${alt ?? ''}]`),
};

function Folded({ summary, text }: { summary: string; text: string }): ReactNode {
  return (
    <details className="aside">
      <summary>{summary}</summary>
      <pre>{text}</pre>
    </details>
  );
}

function PartView({ part, isUser }: { part: Part; isUser: boolean }): ReactNode {
  switch (part.type) {
    case 'text':
    case 'refusal':
      return isUser ? (
        <p className="prose">{part.text}</p>
      ) : (
        <Markdown remarkPlugins={[gfm]} components={HARMLESS}>
          {part.text}
        </Markdown>
      );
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
}: {
  role: string;
  content: Part[];
}): ReactNode {
  return (
    <article className={`message ${role}`} aria-label={role}>
      {content.map((part, at) => (
        <PartView key={at} part={part} isUser={role === 'user'} />
      ))}
    </article>
  );
});
