export * from './nats/find-nats';
export * from './nats/nats-config';
export * from './nats/start-nats';
export { clearAbandoned } from './postgres/postgres-home';
export * from './postgres/start-postgres';
export * from './processes';
export * from './supervised';
