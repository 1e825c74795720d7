import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { App } from './app';
import { messageOf } from './format';
import { redeem } from './signed-in';
import './styles/base.css';
import './styles/chat.css';
import './styles/tables.css';
import './styles/parts.css';

const ticket = new URLSearchParams(location.hash.slice(1)).get('ticket');
if (ticket) history.replaceState(null, '', location.pathname);
const fault = ticket ? await redeem(ticket).then(() => undefined, messageOf) : undefined;

// A link that is pasted into an open console changes only the fragment.
addEventListener('hashchange', () => {
  if (location.hash.startsWith('#ticket=')) location.reload();
});

createRoot(document.getElementById('root') ?? document.body).render(
  <StrictMode>
    <App signInFault={fault} />
  </StrictMode>,
);
