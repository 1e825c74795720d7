export { requireCursorForm } from './domain/cursor';
export { SessionFeeds } from './session-feeds';
export { StreamOpener, type IncomingStream } from './stream-opener';
export { FeedsModule, StreamingModule } from './streaming.module';
export { interruptionOf, ViewerStream, type StreamOutcome } from './viewer-stream';
export { dataFrames, serveEvents, serveStream, type Framing } from './sse-response';
