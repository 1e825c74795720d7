import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { Broker, QueueFiller } from '@runnel/event-log';
import { Lifecycle, LOGGER, type Logger } from '@runnel/host';

/** Outside consumers' queues are filled here, beside the other way in which events leave Runnel. */
@Injectable()
export class ConsumerQueues implements OnApplicationBootstrap {
  constructor(
    private readonly broker: Broker,
    private readonly lifecycle: Lifecycle,
    @Inject(LOGGER) private readonly logger: Logger,
  ) {}

  onApplicationBootstrap(): void {
    void new QueueFiller(this.broker, this.logger).run(this.lifecycle.draining);
  }
}
