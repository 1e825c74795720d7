import type { KV, KvEntry } from '@nats-io/kv';
import type { ObjectInfo } from '@nats-io/obj';
import type { Broker } from '../broker/broker';
import { countSubjects, deliveredOf, fromLeader } from '../broker/leader-reads';
import { oldLeaderAnswered } from '../broker/unavailable';

/** A key-value bucket whose reads are checked against an old leader, and whose writes take turns. */
export class Bucket {
  private readonly stream: string;

  constructor(
    private readonly broker: Broker,
    private readonly name: string,
    private readonly kv: KV,
  ) {
    this.stream = `KV_${name}`;
  }

  async get(key: string): Promise<KvEntry | null> {
    const { broker } = this;
    const isInDoubt = broker.mayHaveOldLeader;
    const get = (): Promise<KvEntry | null> => broker.gates.message(() => this.kv.get(key));
    const first = await get();
    if (first || !isInDoubt || !(await this.holds(key))) return first;
    const second = await get();
    if (!second) throw oldLeaderAnswered();
    return second;
  }

  /** Stores the value only if the key is still at that revision, which is zero for a new one. */
  async put(key: string, value: Uint8Array, revision: number): Promise<void> {
    const window = this.broker.requests.windowOf(this.stream);
    await window.pass(() => this.kv.put(key, value, { previousSeq: revision }));
  }

  purge(key: string): Promise<void> {
    return this.broker.requests.windowOf(this.stream).pass(() => this.kv.purge(key));
  }

  async keys(filter: string): Promise<string[]> {
    // A listing leaves a consumer on the server for minutes, and most erased sessions have nothing to list.
    if (!(await this.holds(filter))) return [];
    return this.broker.mayHaveOldLeader
      ? this.checkedKeys(filter)
      : Array.fromAsync(await this.kv.keys(filter));
  }

  /** Asks the object store of the same name. */
  async holdsObject(object: string): Promise<boolean> {
    const last_by_subj = `$O.${this.name}.M.${Buffer.from(object).toString('base64url')}`;
    const message = await fromLeader(this.broker, { last_by_subj }, `OBJ_${this.name}`);
    return message !== undefined && !(JSON.parse(deliveredOf(message).json) as ObjectInfo).deleted;
  }

  private subjectOf(key: string): string {
    return `$KV.${this.name}.${key}`;
  }

  private async holds(filter: string): Promise<boolean> {
    const first = { seq: 1, next_by_subj: this.subjectOf(filter) };
    return (await fromLeader(this.broker, first, this.stream)) !== undefined;
  }

  /** A listing comes from any server's copy. A deleted key leaves a marker, so a whole one has an entry for each subject. */
  private async checkedKeys(filter: string): Promise<string[]> {
    let missing = await countSubjects(this.broker, this.stream, this.subjectOf(filter));
    const keys = new Set<string>();
    // The client takes this option, though its types leave it out.
    const options = { key: filter, headers_only: true };
    for await (const entry of await this.kv.history(options)) {
      missing -= 1;
      if (entry.operation === 'PUT') keys.add(entry.key);
      else keys.delete(entry.key);
    }
    if (missing > 0) throw oldLeaderAnswered();
    return [...keys];
  }
}
