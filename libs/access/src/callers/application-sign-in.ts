import { Injectable } from '@nestjs/common';
import {
  messageOf,
  Name,
  RunnelError,
  Slug,
  type SignedInUser,
  type SignInRequest,
} from '@runnel/contracts';
import { check, describeFault, Host } from '@runnel/host';
import { withoutSecrets } from '@runnel/json';
import pTimeout from 'p-timeout';
import { z } from 'zod';

const TIMEOUT_MS = 5000;

const Answer = z.strictObject({
  tenant: Slug,
  userId: Name,
  agents: z.array(Name).optional(),
  models: z.array(Name).optional(),
  expiresAt: z.number().optional(),
});

/** Asks the application's own `authenticate`, if it has one, who a request is from. */
@Injectable()
export class ApplicationSignIn {
  constructor(private readonly host: Host) {}

  async signIn({ header, credential }: SignInRequest): Promise<SignedInUser | undefined> {
    const { authenticate } = this.host.extensions;
    if (!authenticate) return undefined;
    const request = { header: (name: string) => header(name.toLowerCase()), credential };
    let answer: unknown;
    try {
      answer = await pTimeout(Promise.try(authenticate, request), { milliseconds: TIMEOUT_MS });
    } catch (error) {
      // The application's message may quote what it was asked about.
      const secrets = [credential ?? [], header('cookie') ?? []].flat();
      this.host.logger.warn(
        { error: withoutSecrets(messageOf(error), secrets).slice(0, 500) },
        'authenticate threw, or took too long',
      );
      throw new RunnelError(
        'unavailable',
        "The application could not check the sign-in. The operator's log says why.",
      );
    }
    if (!answer) return undefined;
    const result = check(Answer, answer);
    if (!('value' in result))
      throw new Error(`authenticate gave no user: ${describeFault(result, 'its answer')}`);
    return (result.value.expiresAt ?? Infinity) > Date.now() ? result.value : undefined;
  }
}
