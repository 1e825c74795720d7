export * from './consumers/consumer-permissions';
export * from './providers';
export * from './runner/http-incoming';
export * from './runner/operation-runner';
