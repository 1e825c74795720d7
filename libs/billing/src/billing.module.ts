import { Module } from '@nestjs/common';
import { AccessModule, NewUsers, TenantsModule } from '@runnel/access';
import { DatabaseModule, ProjectionsModule } from '@runnel/projections';
import { SessionsModule } from '@runnel/sessions';
import { accountIdOf } from '@runnel/sessions/domain';
import { Accounts } from './accounts';
import { BillingHandlers } from './billing-handlers';
import { BillingProjection } from './billing-projection';
import { Funding } from './funding';
import { MeteredUsage } from './metered-usage';
import { RunCredit } from './run-credit';
import { Settler } from './settler';
import { BillingQueries } from './tables/billing-queries';

/** Holds credit for runs. It works from the log alone. */
@Module({
  imports: [TenantsModule],
  providers: [Accounts, Funding, RunCredit],
  exports: [Accounts, Funding, RunCredit],
})
export class CreditModule {}

@Module({
  imports: [AccessModule, CreditModule, DatabaseModule],
  providers: [BillingHandlers, BillingQueries],
  exports: [BillingHandlers],
})
export class BillingHandlersModule {
  constructor(newUsers: NewUsers, funding: Funding) {
    newUsers.onToken(({ caller: { tenant }, config, origin }, userId) =>
      funding.welcome(tenant, config, accountIdOf(tenant.id, userId), origin),
    );
  }
}

/** Charges finished calls, and writes the ledger. */
@Module({
  imports: [ProjectionsModule.of('billing'), CreditModule, SessionsModule, TenantsModule],
  controllers: [BillingProjection],
  providers: [BillingQueries, MeteredUsage, Settler],
})
export class SettlementModule {}
