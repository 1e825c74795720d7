export * from './cancellation';
export * from './commands';
export * from './decisions';
export * from './erasure';
