import { createClient, RunnelApiError } from '@runnel/client';

const STORED = 'runnel.signed-in';

export interface SignedIn {
  token: string;
  tenant: string;
  jaeger_url?: string;
}

export function signedIn(): SignedIn | undefined {
  return (JSON.parse(localStorage.getItem(STORED) ?? 'null') as SignedIn | null) ?? undefined;
}

export async function redeem(ticket: string): Promise<void> {
  const response = await fetch('/console/sign-in', {
    method: 'POST',
    body: JSON.stringify({ ticket }),
  });
  const text = await response.text();
  if (!response.ok) throw new Error((JSON.parse(text) as { detail: string }).detail);
  localStorage.setItem(STORED, text);
}

/** The key is traded for a token that expires, and is never stored. */
export async function signInWithKey(key: string): Promise<void> {
  await redeem(
    (await createClient({ url: location.origin, key, maxRetries: 0 }).createSignIn()).ticket,
  );
  location.reload();
}

export function signOut(): void {
  localStorage.removeItem(STORED);
  location.reload();
}

export const client = createClient({
  url: location.origin,
  key: () => signedIn()?.token ?? '',
  maxRetries: 0,
});

export async function isMissing(lookUp: Promise<unknown>): Promise<boolean> {
  try {
    await lookUp;
    return false;
  } catch (error) {
    if (error instanceof RunnelApiError && error.status === 404) return true;
    throw error;
  }
}
