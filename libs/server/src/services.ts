import type { Service } from '@runnel/host';

/** Loaded on demand, so that a client command starts quickly and a service holds only its own code. */
const LOADERS = {
  'command-api': () => import('@runnel/command-api'),
  'stream-gateway': () => import('@runnel/stream-gateway'),
  'run-executor': () => import('@runnel/run-executor'),
  projector: () => import('@runnel/projector'),
  memory: () => import('@runnel/memory-service'),
  billing: () => import('@runnel/billing-service'),
  audit: () => import('@runnel/audit-service'),
  webhooks: () => import('@runnel/webhooks-service'),
};

export type ServiceName = keyof typeof LOADERS;
export const SERVICE_NAMES = Object.keys(LOADERS) as ServiceName[];

export async function loadService(name: ServiceName): Promise<Service> {
  return (await LOADERS[name]()).service;
}
