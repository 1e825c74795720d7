import { useMutation, useQuery, useQueryClient } from '@tanstack/react-query';
import { useState, type ReactElement } from 'react';
import { Link } from 'wouter';
import { linkTo, timeOf, usd } from '../format';
import { Filters, useFilters } from '../parts/filters';
import { Facts, Fault, Loaded, Page } from '../parts/page';
import { PagedTable } from '../parts/table';
import { client, signedIn } from '../signed-in';
import { USAGE_COLUMNS } from './usage-page';

function CreditForm({ account_id }: { account_id: string }): ReactElement {
  const queries = useQueryClient();
  // The key stays the same until it has worked, so a second try cannot credit twice.
  const [{ amount_usd, key }, setDraft] = useState({ amount_usd: '', key: '' });
  const credit = useMutation({
    mutationFn: () => client.addCredits({ account_id, amount_usd }, { idempotencyKey: key }),
    onSuccess() {
      setDraft({ amount_usd: '', key: '' });
      void queries.invalidateQueries();
    },
  });
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        credit.mutate();
      }}
    >
      <Fault error={credit.error} />
      <div className="row filters">
        <label>
          Amount in dollars
          <input
            required
            inputMode="decimal"
            value={amount_usd}
            onChange={({ target }) => {
              setDraft({
                amount_usd: target.value,
                key: crypto.getRandomValues(new Uint32Array(4)).join(),
              });
            }}
          />
        </label>
        <button disabled={credit.isPending}>Add credit</button>
      </div>
    </form>
  );
}

function Account({ account_id }: { account_id: string }): ReactElement {
  const query = useQuery({
    queryKey: ['account', account_id],
    queryFn: () => client.getAccount({ account_id }),
    refetchInterval: 5000,
  });
  return (
    <>
      <Loaded query={query}>
        {({ prepaid, balance_usd, held_usd, available_usd }) => (
          <Facts
            facts={{
              Kind: prepaid ? 'prepaid' : 'only metered',
              Balance: usd(balance_usd),
              Held: usd(held_usd),
              Available: usd(available_usd),
            }}
          />
        )}
      </Loaded>
      <CreditForm account_id={account_id} />
      <h2>Ledger</h2>
      <PagedTable
        name={['ledger', account_id]}
        load={(page) => client.listLedger({ account_id, ...page })}
        empty="Nothing has been credited or charged."
        columns={{
          Time: ({ time }) => timeOf(time),
          Kind: ({ kind, estimated }) => (estimated ? `${kind}, estimated` : kind),
          For: ({ run_id, model, note }) =>
            run_id ? <Link href={linkTo('run', run_id)}>{model ?? 'a run'}</Link> : note,
          '#Cost': ({ cost_usd }) => (cost_usd === undefined ? null : usd(cost_usd)),
          '#Amount': ({ amount_usd }) => usd(amount_usd),
        }}
      />
    </>
  );
}

export function AccountsPage(): ReactElement {
  const { id } = useFilters();
  if (id)
    return (
      <Page title={`Account ${id}`}>
        <Account key={id} account_id={id} />
      </Page>
    );
  const own = signedIn()?.tenant ?? '';
  return (
    <Page title="Accounts" about="Those that have used a model. Open any other by its user's id.">
      <Filters fields={{ id: ['Account'] }} action="Open" />
      <PagedTable
        name={['accounts']}
        load={(page) => client.listUsage({ group_by: ['user'], ...page })}
        empty="No account has used a model yet."
        columns={{
          Account: ({ user_id }) => (
            <Link href={linkTo('accounts', user_id ?? own)}>
              {user_id ?? `${own} (the tenant's own)`}
            </Link>
          ),
          ...USAGE_COLUMNS,
        }}
      />
    </Page>
  );
}
