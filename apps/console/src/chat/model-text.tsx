import { Component, type ReactNode } from 'react';
import Markdown, { type Components } from 'react-markdown';
import gfm from 'remark-gfm';

/** Past these, parsing would hold the page up for seconds, or overflow its stack. */
const MAX_LENGTH = 50_000;
const MAX_MARKS = 4000;
const TOO_DEEP = /^(?:[ \t]{0,8}(?:>|[-+*] |\d{1,9}[.)] )){24}/m;

const isTame = (text: string): boolean =>
  text.length <= MAX_LENGTH &&
  !TOO_DEEP.test(text) &&
  text.replace(/[^*_[\]~|]/g, '').length <= MAX_MARKS;

const link = (href: string | undefined, text: ReactNode): ReactNode =>
  /^(https?|mailto):/i.test(href ?? '') ? (
    <a href={href} target="_blank" rel="noreferrer">
      {text}
    </a>
  ) : (
    text
  );

const heading = ({ children }: { children?: ReactNode }): ReactNode => (
  <p className="heading">{children}</p>
);

/** HTML stays text. An image stays a link, since loading it would tell its server what the model chose to put in its URL. */
const HARMLESS: Components = {
  a: ({ href, children }) => link(href, children),
  img: ({ src, alt }) => link(src, `[image: ${alt ?? ''}]`),
  input: ({ checked }) => (checked ? '☑' : '☐'),
  // A model's headings are no part of the page's outline.
  ...Object.fromEntries([1, 2, 3, 4, 5, 6].map((level) => [`h${level}`, heading])),
};

/** A model's Markdown. What cannot be rendered is shown as it is, and costs no other part of the page. */
export class ModelText extends Component<{ text: string }, { hasFailed: boolean }> {
  override state = { hasFailed: false };

  static getDerivedStateFromError(): { hasFailed: boolean } {
    return { hasFailed: true };
  }

  override render(): ReactNode {
    const { text } = this.props;
    if (this.state.hasFailed || !isTame(text)) return <p className="prose">{text}</p>;
    return (
      <Markdown remarkPlugins={[gfm]} components={HARMLESS}>
        {text}
      </Markdown>
    );
  }
}
