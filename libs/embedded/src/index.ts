export { findNatsServer } from './nats/find-nats';
export { natsAccess, NO_STORE_LIMIT } from './nats/nats-config';
export { startNats, type EmbeddedServer } from './nats/start-nats';
export { clearAbandoned, postgresHome } from './postgres/postgres-home';
export { startPostgres } from './postgres/start-postgres';
export { freePort, LOOPBACK, signal, tryPort } from './processes';
export { Supervised, type Observer } from './supervised';
