export * from './cancellation';
export * from './commands';
export * from './decisions';
