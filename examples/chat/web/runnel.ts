import { decodeJwt } from 'jose';
import { createClient, RunnelChatTransport } from 'runnel-client';

declare const RUNNEL_URL: string;

const token = localStorage.getItem('token') ?? '';
export const user = token && decodeJwt(token).sub;

export function setToken(value: string): void {
  localStorage.setItem('token', value);
  location.assign('/');
}

// Another tab has signed in or out.
addEventListener('storage', () => location.assign('/'));

const options = {
  url: RUNNEL_URL,
  key: token,
  fetch: async (...request: Parameters<typeof fetch>): Promise<Response> => {
    const response = await fetch(...request);
    if (response.status === 401) setToken('');
    return response;
  },
};
export const client = createClient(options);
export const transport = new RunnelChatTransport(options);
