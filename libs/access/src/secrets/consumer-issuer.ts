import { fromSeed, Prefix, type KeyPair } from '@nats-io/nkeys';
import { Codec } from '@nats-io/nkeys/lib/codec.js';
import type { Keyring } from './keyring';

/** The key pair whose word nats-server takes on who an outside consumer is. */
export function consumerIssuer(keyring: Keyring): KeyPair {
  return fromSeed(Codec.encodeSeed(Prefix.Account, keyring.current('consumers')));
}
