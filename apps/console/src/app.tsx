import { RunnelApiError } from '@runnel/client';
import { QueryCache, QueryClient, QueryClientProvider } from '@tanstack/react-query';
import { useEffect, useRef, type ReactElement } from 'react';
import { Link, Route, Router, Switch, useLocation } from 'wouter';
import { ChatPage } from './chat/chat-page';
import mark from './mark.svg';
import { AccountsPage } from './pages/accounts-page';
import { AgentPage, AgentsPage } from './pages/agents-page';
import { AttentionPage } from './pages/attention-page';
import { AuditPage } from './pages/audit-page';
import { KeysPage } from './pages/keys-page';
import { MeasuresPage } from './pages/measures-page';
import { MemoryPage } from './pages/memory-page';
import { PromptPage, PromptsPage } from './pages/prompts-page';
import { ProvidersPage } from './pages/providers-page';
import { RunsPage } from './pages/runs-page';
import { SessionsPage } from './pages/sessions-page';
import { SignInPage } from './pages/sign-in-page';
import { UsagePage } from './pages/usage-page';
import { DeliveriesPage, WebhooksPage } from './pages/webhooks-page';
import { Page } from './parts/page';
import { RunPage } from './run/run-page';
import { signedIn, signOut } from './signed-in';

const PAGES = [
  { path: '/', title: 'Attention', component: AttentionPage },
  { path: '/runs', title: 'Runs', component: RunsPage },
  { path: '/sessions', title: 'Sessions', component: SessionsPage },
  { path: '/agents', title: 'Agents', component: AgentsPage },
  { path: '/prompts', title: 'Prompts', component: PromptsPage },
  { path: '/memory', title: 'Memory', component: MemoryPage },
  { path: '/providers', title: 'Providers', component: ProvidersPage },
  { path: '/usage', title: 'Usage', component: UsagePage },
  { path: '/accounts', title: 'Accounts', component: AccountsPage },
  { path: '/measures', title: 'Measures', component: MeasuresPage },
  { path: '/keys', title: 'Keys', component: KeysPage },
  { path: '/webhooks', title: 'Webhooks', component: WebhooksPage },
  { path: '/audit', title: 'Audit', component: AuditPage },
];

/** The page of one item of a list has the list's path in the singular. */
const ITEM_PAGES = {
  '/run': RunPage,
  '/session': ChatPage,
  '/agent': AgentPage,
  '/prompt': PromptPage,
  '/webhook': DeliveriesPage,
};

const queries = new QueryClient({
  defaultOptions: {
    queries: { retry: false, networkMode: 'always' },
    mutations: { networkMode: 'always' },
  },
  queryCache: new QueryCache({
    onError(error) {
      if (error instanceof RunnelApiError && error.code === 'unauthenticated') signOut();
    },
  }),
});

function Navigation({ tenant }: { tenant: string }): ReactElement {
  const [location] = useLocation();
  const current = location in ITEM_PAGES ? `${location}s` : location;
  const shown = useRef(location);
  // The link that was followed may be gone, and the keyboard would start again at the top.
  useEffect(() => {
    if (shown.current === location) return;
    shown.current = location;
    document.getElementById('main')?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [location]);
  return (
    <nav aria-label="Pages">
      <span className="brand">
        <img src={mark} alt="" /> Runnel
      </span>
      {PAGES.map(({ path, title }) => (
        <Link key={path} href={path} aria-current={path === current ? 'page' : undefined}>
          {title}
        </Link>
      ))}
      <span className="tenant quiet">Tenant {tenant}</span>
      <button className="plain" onClick={signOut}>
        Sign out
      </button>
    </nav>
  );
}

export function App({ signInFault }: { signInFault?: string }): ReactElement {
  const tenant = signedIn()?.tenant;
  return (
    <QueryClientProvider client={queries}>
      {tenant === undefined ? (
        <SignInPage fault={signInFault} />
      ) : (
        <Router base="/console">
          <a className="skip" href="#main">
            Skip to the page
          </a>
          <Navigation tenant={tenant} />
          <Switch>
            {PAGES.map(({ path, component }) => (
              <Route key={path} path={path} component={component} />
            ))}
            {Object.entries(ITEM_PAGES).map(([path, component]) => (
              <Route key={path} path={path} component={component} />
            ))}
            <Route>
              <Page title="There is no such page" />
            </Route>
          </Switch>
        </Router>
      )}
    </QueryClientProvider>
  );
}
