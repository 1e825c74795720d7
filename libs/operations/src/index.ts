export * from './consumers/consumer-permissions';
export * from './nest-providers';
export type { Vouched } from './runner/call';
export * from './runner/http-incoming';
export * from './runner/operation-runner';
export * from './runner/stream-opener';
