export { createClient, type Client } from './client';
export type { CallOptions, ClientOptions, Input, OperationName, Output } from './connection';
export { RunnelApiError } from './errors';
export type * from './generated/api';
export { LiveMessages } from './live-messages';
export type { StreamEvent, StreamOptions } from './stream';
