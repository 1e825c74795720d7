import { Injectable } from '@nestjs/common';
import { issueTicket, Tokens, type Call, type Reply } from '@runnel/access';
import { RunnelError } from '@runnel/contracts';
import { Broker } from '@runnel/event-log';
import { RecentMeasures } from '@runnel/host';

@Injectable()
export class ConsoleHandlers {
  constructor(
    private readonly tokens: Tokens,
    private readonly measures: RecentMeasures,
    private readonly broker: Broker,
  ) {}

  CreateSignIn({ caller }: Call<'CreateSignIn'>): Reply<'CreateSignIn'> {
    return Promise.resolve({ ticket: issueTicket(caller, this.tokens) });
  }

  async GetMeasures({ caller }: Call<'GetMeasures'>): Reply<'GetMeasures'> {
    if (!caller.operator)
      throw new RunnelError(
        'forbidden',
        'The measures cover every tenant, so they need an operator key.',
      );
    const { usedBytes, usedRatios, isFull } = this.broker.room;
    const [used_ratio] = Object.values(usedRatios).sort((a, b) => b - a);
    return {
      points: await this.measures.points(),
      log: { bytes: usedBytes, used_ratio, full: isFull },
    };
  }
}
