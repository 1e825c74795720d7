import type { ReactElement } from 'react';
import { Link, useLocation } from 'wouter';
import { linkTo, titleOf, usd } from '../format';
import { Action } from '../parts/action';
import { useFilters } from '../parts/filters';
import { Loaded, Page } from '../parts/page';
import { client } from '../signed-in';
import { Conversation } from './conversation';
import { useChat } from './use-chat';

export function ChatPage(): ReactElement {
  const { id = '' } = useFilters();
  const [, navigate] = useLocation();
  const query = useChat(id);
  const session = query.data?.session;
  const about = session && (
    <>
      <span className="id">{id}</span>, {session.status}, with{' '}
      <Link href={linkTo('agent', session.agent_id)}>{session.agent_id}</Link>
      {session.user_id && `, for ${session.user_id}`}, {usd(session.cost_usd)}
    </>
  );
  const erase = session && (
    <Action
      label="Erase"
      warning={`Erase “${titleOf(session)}”? Its messages, files and memories cannot be brought back. Its charges and audit entries stay.`}
      act={async () => {
        await client.eraseSession({ session_id: id });
        navigate('/sessions');
      }}
    />
  );
  return (
    <Page title={session ? titleOf(session) : id} about={about} actions={erase} className="chat">
      <Loaded query={query}>{(chat) => <Conversation key={id} chat={chat} />}</Loaded>
    </Page>
  );
}
