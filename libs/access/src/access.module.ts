import { Module, type OnModuleInit } from '@nestjs/common';
import { Host, Stores } from '@runnel/host';
import { ApplicationSignIn } from './callers/application-sign-in';
import { Authenticator } from './callers/authenticator';
import { IdentityProviders } from './callers/identity-providers';
import { RateLimit } from './callers/rate-limit';
import { Refusals } from './callers/refusals';
import { Tokens } from './callers/tokens';
import { ChosenIds } from './handlers/chosen-ids';
import { ConsumerHandlers } from './handlers/consumer-handlers';
import { KeyHandlers } from './handlers/key-handlers';
import { SettingsHandlers } from './handlers/settings-handlers';
import { TokenHandlers } from './handlers/token-handlers';
import { NewUsers } from './new-users';
import { ClientState } from './secrets/client-state';
import { Keyring } from './secrets/keyring';
import { Vault } from './secrets/vault';
import { Tenants } from './tenants';
import { Users } from './users';

@Module({ providers: [Tenants], exports: [Tenants] })
export class TenantsModule {}

@Module({
  providers: [
    {
      provide: Keyring,
      inject: [Host],
      useFactory: ({ env }: Host) => Keyring.fromEnvironment(env),
    },
  ],
  exports: [Keyring],
})
export class KeyringModule {}

@Module({
  imports: [KeyringModule],
  providers: [
    {
      provide: Vault,
      inject: [Keyring, Stores],
      useFactory: (keyring: Keyring, stores: Stores) =>
        new Vault(keyring, () => stores.get('keys')),
    },
  ],
  exports: [Vault],
})
export class VaultModule implements OnModuleInit {
  constructor(
    private readonly keyring: Keyring,
    private readonly vault: Vault,
    private readonly host: Host,
  ) {}

  /** While former secrets are named, each start moves the data keys over to the current one. */
  async onModuleInit(): Promise<void> {
    if (!this.keyring.isRotating) return;
    const { logger } = this.host;
    const { rewrapped, unreadable } = await this.vault.rewrap();
    if (unreadable.length > 0)
      logger.error({ tenants: unreadable }, 'no known secret opens the data keys of these tenants');
    else
      logger.info(
        { rewrapped },
        'every data key is under RUNNEL_SECRET, so RUNNEL_PREVIOUS_SECRETS can go',
      );
  }
}

export const ACCESS_HANDLERS = [
  KeyHandlers,
  TokenHandlers,
  SettingsHandlers,
  ConsumerHandlers,
] as const;
const SHARED = [
  Authenticator,
  ChosenIds,
  ClientState,
  NewUsers,
  RateLimit,
  Refusals,
  Tokens,
  Users,
  ...ACCESS_HANDLERS,
];

/** For a service that callers talk to. */
@Module({
  imports: [TenantsModule, KeyringModule],
  providers: [ApplicationSignIn, IdentityProviders, ...SHARED],
  exports: [TenantsModule, KeyringModule, ...SHARED],
})
export class AccessModule {}
