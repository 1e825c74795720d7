import { useCallback, useEffect, useState, type ReactNode } from 'react';
import { createRoot } from 'react-dom/client';
import type { Session } from 'runnel-client';
import { Chat } from './chat.tsx';
import { client, setToken, user } from './runnel.ts';

function SignIn(): ReactNode {
  const [error, setError] = useState('');
  async function signIn(form: FormData): Promise<void> {
    const response = await fetch('/sign-in', {
      method: 'POST',
      body: JSON.stringify(form.get('name')),
    });
    (response.ok ? setToken : setError)(await response.text());
  }
  return (
    <form className="sign-in" action={signIn}>
      <h1>Chat</h1>
      <input name="name" aria-label="Your name" placeholder="Your name" required autoFocus />
      <button className="primary">Sign in</button>
      {error && <p role="alert">{error}</p>}
    </form>
  );
}

function App({ user }: { user: string }): ReactNode {
  const [id, setId] = useState(location.hash.slice(1) || crypto.randomUUID());
  const [query, setQuery] = useState('');
  const [chats, setChats] = useState<Session[]>([]);
  const [balance, setBalance] = useState('');
  const [changes, setChanges] = useState(0);
  const [showsList, setShowsList] = useState(false);
  const onChange = useCallback(() => setChanges((count) => count + 1), []);

  useEffect(() => history.replaceState(null, '', `#${id}`), [id]);
  useEffect(() => {
    const stop = new AbortController();
    Promise.all([
      client.listSessions({ order: 'last_activity', query }, { signal: stop.signal }),
      client.getAccount({ account_id: user }, { signal: stop.signal }),
    ]).then(
      ([{ data }, account]) => {
        setChats(data);
        setBalance(`$${Number(account.balance_usd).toFixed(3)}`);
      },
      (error) => stop.signal.aborted || console.error(error),
    );
    return () => stop.abort();
  }, [user, query, changes]);

  useEffect(() => {
    addEventListener('focus', onChange);
    return () => removeEventListener('focus', onChange);
  }, [onChange]);

  function open(next: string): void {
    setId(next);
    setShowsList(false);
  }
  return (
    <div className={showsList ? 'app shows-list' : 'app'}>
      <header>
        <button className="menu" onClick={() => setShowsList(!showsList)}>
          Chats
        </button>
        <strong>{user}</strong>
        <output aria-label="Credit">{balance}</output>
        <button onClick={() => setToken('')}>Sign out</button>
      </header>
      <nav>
        <button className="primary" onClick={() => open(crypto.randomUUID())}>
          New chat
        </button>
        <input
          type="search"
          aria-label="Search"
          placeholder="Search"
          onChange={({ target }) => setQuery(target.value)}
        />
        {chats.map((chat) => (
          <button key={chat.id} aria-current={chat.id === id} onClick={() => open(chat.id)}>
            {chat.title ?? 'New chat…'}
          </button>
        ))}
      </nav>
      <Chat key={id} id={id} onChange={onChange} />
    </div>
  );
}

createRoot(document.querySelector('#root') as Element).render(
  user ? <App user={user} /> : <SignIn />,
);
