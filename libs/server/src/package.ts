import type { Client, Run, Session, StreamEvent } from '@runnel/client';
import type {
  Authenticate,
  CodeTool,
  ConfigInput,
  Extensions,
  SignedInUser,
  SignInRequest,
  StoreAdapter,
  StoreBackend,
  ToolCallContext,
} from '@runnel/contracts';
import type { Runnel, RunnelOptions, RunnelSettings, RunnelStore, RunnelStores } from './api';

// What the package `runnel-server` exports. It imports only types, so importing it does nothing.
export type { Client, Run, Session, StreamEvent };
export type {
  Authenticate,
  CodeTool,
  ConfigInput,
  Extensions,
  SignedInUser,
  SignInRequest,
  StoreAdapter,
  StoreBackend,
  ToolCallContext,
};
export type { Runnel, RunnelOptions, RunnelSettings, RunnelStore, RunnelStores };

/** Starts NATS, Postgres and every service, as `runnel up` does, and resolves when they are ready. */
export async function createRunnel<Inputs = Record<string, Record<string, unknown>>>(
  options: RunnelOptions<Inputs> = {},
): Promise<Runnel> {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  if (major < 24 || (major === 24 && minor < 9)) {
    throw new Error(
      `createRunnel() needs Node 24.9 or later, and this is ${process.version}. Upgrade, or run your program with "npx node", which finds the Node that Runnel installs.`,
    );
  }
  // This is the build's entry point of that name.
  const body = new URL('./start-runnel.js', import.meta.url).href;
  const { startRunnel } = (await import(body)) as {
    startRunnel: (given: unknown) => Promise<Runnel>;
  };
  return startRunnel(options);
}
