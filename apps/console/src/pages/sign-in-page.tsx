import { useMutation } from '@tanstack/react-query';
import type { ReactElement } from 'react';
import { Fault, Page } from '../parts/page';
import { signInWithKey } from '../signed-in';

export function SignInPage({ fault }: { fault?: string }): ReactElement {
  const signIn = useMutation({ mutationFn: signInWithKey });
  const about = (
    <>
      Open the link that <code>runnel console</code> prints, or give an API key.
    </>
  );
  return (
    <Page title="Sign in" about={about} className="sign-in">
      <Fault error={signIn.error ?? (fault ? { message: fault } : null)} />
      <form
        className="row filters"
        onSubmit={(event) => {
          event.preventDefault();
          signIn.mutate((new FormData(event.currentTarget).get('key') as string).trim());
        }}
      >
        <label>
          API key
          <input name="key" type="password" autoComplete="off" required autoFocus />
        </label>
        <button className="primary">Sign in</button>
      </form>
    </Page>
  );
}
