import type { Artifacts } from './artifacts';
import type { Broker } from './broker/broker';
import { EventCodec } from './journals/event-codec';
import { RequestClaims } from './journals/request-claims';

/** One process's connection to the log. Each feature keeps its own journals on top. */
export class EventLog {
  readonly codec: EventCodec;
  readonly claims: RequestClaims;

  constructor(
    readonly broker: Broker,
    readonly artifacts: Artifacts,
  ) {
    this.codec = new EventCodec(artifacts);
    this.claims = new RequestClaims(broker);
  }
}
