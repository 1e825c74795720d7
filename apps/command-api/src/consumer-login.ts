import { decode, encodeAuthorizationResponse, encodeUser } from '@nats-io/jwt';
import type { KeyPair } from '@nats-io/nkeys';
import type { Msg } from '@nats-io/transport-node';
import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import {
  AccessDenied,
  consumerIssuer,
  digestOf,
  Keyring,
  permissionsOf,
  Refusals,
  Tenants,
} from '@runnel/access';
import { CONSUMER_ACCOUNT, ownerOf, RunnelError, Slug } from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import { LOGGER, type Logger } from '@runnel/host';

interface LoginRequest {
  user_nkey: string;
  server_id: { id: string };
  connect_opts: { user?: string; pass?: string };
}

/** The server ends the connection then, so a deleted consumer cannot stay on the feeds. */
const GRANT_SECONDS = 600;

/** Answers nats-server's auth callout, from the tenants' records in the log. */
@Injectable()
export class ConsumerLogin implements OnApplicationBootstrap {
  private issuer: KeyPair | undefined;

  constructor(
    private readonly tenants: Tenants,
    private readonly broker: Broker,
    private readonly keyring: Keyring,
    private readonly refusals: Refusals,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  onApplicationBootstrap(): void {
    this.broker.nats.subscribe('$SYS.REQ.USER.AUTH', {
      queue: 'command-api',
      callback: (error, message) => {
        if (error) return;
        this.answer(message).catch((err: unknown) => {
          this.logger.warn({ err }, "cannot answer a consumer's login");
        });
      },
    });
  }

  private async answer(message: Msg): Promise<void> {
    const { user_nkey, server_id, connect_opts } = decode(message.string()).nats as LoginRequest;
    const { user = '', pass = '' } = connect_opts;
    const issuer = (this.issuer ??= consumerIssuer(this.keyring));
    const tenant = Slug.safeParse(ownerOf('con', user)).data;
    const known = tenant && (await this.tenants.get(tenant)).consumers.get(user);
    const grant = { aud: CONSUMER_ACCOUNT, exp: Math.floor(Date.now() / 1000) + GRANT_SECONDS };
    const verdict =
      known && known.digest === digestOf(pass)
        ? { jwt: await encodeUser(user, user_nkey, issuer, permissionsOf(tenant, user), grant) }
        : { error: 'unknown user or wrong password' };
    message.respond(
      await encodeAuthorizationResponse(user_nkey, server_id.id, issuer, verdict, {}),
    );
    if (!verdict.error) return;
    const cause = known && new AccessDenied(tenant, user);
    const refusal = new RunnelError('unauthenticated', verdict.error, { cause });
    await this.refusals.record('ConsumerLogin', refusal, undefined);
  }
}
