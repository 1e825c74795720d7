const KEPT =
  /^(PATH|HOME|TMPDIR|XDG_CACHE_HOME|CI|TERM|FORCE_COLOR|NO_COLOR|JEST_.*|RUNNEL_(RECORDINGS|NATS_SERVER|POSTGRES_BIN|OPEN_RESPONSES|BROWSER|SEED|FAULTS|BROKERS|RELEASE))$/;

/** Hides all variables that a test or a benchmark has no need of. */
export default function hideEnvironment() {
  for (const name of Object.keys(process.env)) if (!KEPT.test(name)) delete process.env[name];
}
