import type { NewSession } from '@runnel/client';
import { useState, type ReactElement, type ReactNode } from 'react';
import { Field, Form } from '../parts/form';
import { Loaded } from '../parts/page';
import { client } from '../signed-in';
import { Conversation } from './conversation';
import { useChat } from './use-chat';

interface TrialProps {
  /** Gets what was typed into the fields that are this one's children. */
  session: (fields: Partial<Record<string, string>>) => NewSession;
  children?: ReactNode;
}

function TrialChat({ id }: { id: string }): ReactElement {
  return <Loaded query={useChat(id)}>{(chat) => <Conversation chat={chat} />}</Loaded>;
}

/** A real chat beside an editor. Its session has the tag "console". */
export function Trial({ session, children }: TrialProps): ReactElement {
  const [id, setId] = useState<string>();
  const start: (fields: Partial<Record<string, string>>) => Promise<void> = async (fields) => {
    const { id: session_id } = await client.createSession({
      ...session(fields),
      tags: ['console'],
    });
    await client.startRun({ session_id, input: fields.input }).catch(async (error: unknown) => {
      await client.eraseSession({ session_id });
      throw error;
    });
    setId(session_id);
  };
  return (
    <section className="card trial" aria-label="Try it">
      <div className="row">
        <h2>Try what is saved</h2>
        {id && (
          <button
            onClick={() => {
              setId(undefined);
            }}
          >
            Start again
          </button>
        )}
      </div>
      {id && <TrialChat id={id} />}
      <div hidden={id !== undefined}>
        <Form className="editor" action="Try" submit={start}>
          {children}
          <Field name="input" label="First message" required />
        </Form>
      </div>
    </section>
  );
}
