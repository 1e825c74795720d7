import { RunnelApiError } from '@runnel/client';
import { QueryCache, QueryClient, QueryClientProvider } from '@tanstack/react-query';
import type { ReactElement } from 'react';
import { Link, Route, Router, Switch, useLocation } from 'wouter';
import { ChatPage } from './chat/chat-page';
import mark from './mark.svg';
import { AccountsPage } from './pages/accounts-page';
import { AuditPage } from './pages/audit-page';
import { MeasuresPage } from './pages/measures-page';
import { MemoryPage } from './pages/memory-page';
import { ProvidersPage } from './pages/providers-page';
import { SessionsPage } from './pages/sessions-page';
import { SignInPage } from './pages/sign-in-page';
import { UsagePage } from './pages/usage-page';
import { Page } from './parts/page';
import { RunPage } from './run/run-page';
import { signedIn, signOut } from './signed-in';

const PAGES = [
  { path: '/', title: 'Sessions', component: SessionsPage },
  { path: '/providers', title: 'Providers', component: ProvidersPage },
  { path: '/usage', title: 'Usage', component: UsagePage },
  { path: '/measures', title: 'Measures', component: MeasuresPage },
  { path: '/accounts', title: 'Accounts', component: AccountsPage },
  { path: '/memory', title: 'Memory', component: MemoryPage },
  { path: '/audit', title: 'Audit', component: AuditPage },
];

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
  const current = ['/session', '/run'].includes(location) ? '/' : location;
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
            <Route path="/session" component={ChatPage} />
            <Route path="/run" component={RunPage} />
            <Route>
              <Page title="There is no such page" />
            </Route>
          </Switch>
        </Router>
      )}
    </QueryClientProvider>
  );
}
