export { KEY_NOT_GIVEN, type Environment } from './config/config-file';
export { settingFields } from './config/environment';
export { ExtensionsShape, loadExtensions } from './config/extensions';
export { OVERRIDE_HEADER } from './config/overrides';
export {
  DEFAULT_DATA_FOLDER,
  requireFeature,
  Settings,
  type SettingsSources,
} from './config/settings';
export { headerOf } from './http/http-adapter';
export { problemHeaders, problemOf, toRefusal } from './http/problem';
export { sendJson } from './http/send-json';
export { coerce, fieldOf } from './input/coerce';
export { decodeText } from './input/decode-text';
export { parseJsonBody } from './input/json-input';
export { checkStandard, isStandardSchema } from './input/standard-schema';
export { check, describeFault, validate } from './input/validate';
export { Host, requireSecret, requireVariable, type HostOptions } from './service/host';
export { hostServices, withModule } from './service/host-services';
export { TelemetryModule, TextWorkModule } from './service/host.module';
export { Lifecycle } from './service/lifecycle';
export {
  parsePort,
  withConfigOptions,
  withServeOptions,
  type ServeOptions,
} from './service/listen-options';
export { outliveStrayRejections, runToExit, stopRequested } from './service/process';
export { serve, serviceMain } from './service/serve';
export {
  addressOf,
  DEFAULT_LISTENING,
  listenFailure,
  type Listening,
  type Service,
} from './service/service';
export { allOf, waitAtMost } from './service/waiting';
export { adaptersWith, needsOwnAdapter } from './stores/adapters';
export { forgetfulStores, requireUsableStores } from './stores/store-settings';
export { Stores } from './stores/stores';
export { createLogger, LOGGER, type Logger } from './telemetry/logger';
export { MEASURES, Metrics } from './telemetry/metrics';
export { RecentMeasures } from './telemetry/recent-measures';
export { Span, SpanKind, Tracer } from './telemetry/tracer';
export { TextWork, workOwner } from './workers/text-work';
export { Workers } from './workers/workers';
export { asTyped } from './input/as-typed';
export { settingWarnings } from './config/warnings';
export { harmless, harmlessJson } from './service/terminal';
