import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { RunnelError } from '@runnel/contracts';
import { STRICT_DEFAULTS } from '../callers/authenticator';
import type { Call, Context, Reply } from '../callers/call';
import { Tokens } from '../callers/tokens';
import { CLOCK_SLACK_MS } from '../domain/revocations';
import { NewUsers } from '../new-users';
import { Users } from '../users';

const DEFAULT_TOKEN_TTL_MS = 3_600_000;
/** A token travels in headers and URLs, which servers and proxies cut at 8 KiB. */
const MAX_TOKEN_LENGTH = 6000;

@Injectable()
export class TokenHandlers {
  constructor(
    private readonly newUsers: NewUsers,
    private readonly users: Users,
    private readonly tokens: Tokens,
  ) {}

  async CreateToken(call: Call<'CreateToken'>): Reply<'CreateToken'> {
    const { caller, config, input } = call;
    const {
      user_id,
      ttl_ms = DEFAULT_TOKEN_TTL_MS,
      agents = STRICT_DEFAULTS.agents,
      models = STRICT_DEFAULTS.models,
    } = input;
    const { tenant, keyId } = caller;
    const isStrict = input.strict === true || config.user_tokens.strict;
    if (!isStrict && (input.agents ?? input.models))
      throw new RunnelError(
        'invalid_request',
        'agents and models limit only a strict token. Add "strict": true.',
      );
    const { state } = await this.users.read({ tenant: tenant.id, id: user_id });
    const until = Date.now() + ttl_ms;
    const token = this.tokens.sign({
      key: keyId,
      scope: 'write',
      user: user_id,
      until,
      generation: state.count,
      ...(isStrict && { strict: { agents, models } }),
    });
    if (token.length > MAX_TOKEN_LENGTH)
      throw new RunnelError(
        'invalid_request',
        'agents and models make the token too long for a header. List fewer.',
      );
    await this.newUsers.announce(call, user_id);
    return { token, expires_at: new Date(until).toISOString() };
  }

  async RevokeUserTokens(call: Call<'RevokeUserTokens'>): Reply<'RevokeUserTokens'> {
    await this.revoke(call, call.input.user_id);
    return { id: call.input.user_id, revoked: true };
  }

  async revoke({ caller, origin }: Context, user_id: string): Promise<void> {
    await this.users.execute(
      { tenant: caller.tenant.id, id: user_id },
      () => [{ type: 'tokens.revoked', data: { user_id } }],
      origin,
    );
    // A stream URL that is made after this answer must not be taken for an older one.
    await sleep(2 * CLOCK_SLACK_MS);
  }
}
