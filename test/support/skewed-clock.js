// Preloaded into a service, this moves its wall clock by SKEW_MS.
const skewMs = Number(process.env.SKEW_MS);
const RealDate = Date;
const now = () => RealDate.now() + skewMs;

globalThis.Date = new Proxy(RealDate, {
  construct: (target, args, kind) =>
    Reflect.construct(target, args.length > 0 ? args : [now()], kind),
  get: (target, name) => (name === 'now' ? now : Reflect.get(target, name)),
});
