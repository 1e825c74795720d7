export { RunRequests } from './run-requests';
export { RUN_HANDLERS, RunHandlersModule, RunRequestsModule } from './runs.module';
