import { Injectable } from '@nestjs/common';
import type { AccountEvent, NewAccountEvent } from '@runnel/contracts';
import { Aggregates, EventLog, type Kind } from '@runnel/event-log';
import { Settings } from '@runnel/host';
import { applyToAccount, initialAccount, type AccountState } from './domain/account';

const ACCOUNT_KIND: Kind<AccountState, AccountEvent> = {
  name: 'account',
  initial: initialAccount,
  apply: applyToAccount,
  startsOver: ['account.summarised'],
  summary: 'account.summarised',
};

/** Each prepaid account's credits, holds and settlements. */
@Injectable()
export class Accounts extends Aggregates<AccountState, NewAccountEvent, AccountEvent> {
  constructor(log: EventLog, settings: Settings) {
    super(ACCOUNT_KIND, log, { cacheBytes: Math.ceil(settings.get().log.cache_bytes / 4) });
  }
}
