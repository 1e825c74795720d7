import { Module, type DynamicModule, type OnApplicationShutdown } from '@nestjs/common';
import { Host, requireVariable, TelemetryModule } from '@runnel/host';
import { Database } from './database';
import { Projections } from './projections';

@Module({
  providers: [
    {
      provide: Database,
      inject: [Host],
      useFactory: ({ env, settings }: Host) =>
        new Database(requireVariable(env, 'DATABASE_URL'), settings.get().database.schema_prefix),
    },
  ],
  exports: [Database],
})
export class DatabaseModule implements OnApplicationShutdown {
  constructor(private readonly database: Database) {}

  onApplicationShutdown(): Promise<void> {
    return this.database.close();
  }
}

/** What a service needs to write a projection, under its own name in logs and traces. */
@Module({})
export class ProjectionsModule {
  static of(service: string): DynamicModule {
    return {
      module: ProjectionsModule,
      imports: [DatabaseModule, TelemetryModule.of(service)],
      providers: [Projections],
      exports: [Projections, DatabaseModule, TelemetryModule],
    };
  }
}
