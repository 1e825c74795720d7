import type { Store } from './store';

const parse = (bytes: Uint8Array | undefined): unknown =>
  bytes && JSON.parse(Buffer.from(bytes).toString());

/** A store whose values are JSON of one shape. */
export class JsonValues<Value> {
  constructor(readonly store: Store) {}

  async get(key: string): Promise<Value | undefined> {
    return parse(await this.store.get(key)) as Value | undefined;
  }

  /** Gives the value as it stands afterwards. `change` gives nothing to leave it. */
  async update(
    key: string,
    change: (old: Value | undefined) => Value | undefined,
  ): Promise<Value | undefined> {
    let value: Value | undefined;
    await this.store.update(key, (bytes) => {
      const old = parse(bytes) as Value | undefined;
      const next = change(old);
      value = next ?? old;
      return next === undefined || next === old ? undefined : Buffer.from(JSON.stringify(next));
    });
    return value;
  }
}
