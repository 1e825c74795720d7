import { VERSION } from '@runnel/contracts';
import { runToExit } from '@runnel/host';
import { Command } from 'commander';
import { addAgents } from './commands/agents';
import { addAudit } from './commands/audit';
import { addBackup } from './commands/backup';
import { addChat } from './commands/chat';
import { addConfig } from './commands/config';
import { addConsole } from './commands/console';
import { addDoctor } from './commands/doctor';
import { addKeys } from './commands/keys';
import { addRebuild } from './commands/rebuild';
import { addRestore } from './commands/restore';
import { addRuns } from './commands/runs';
import { addSecret } from './commands/secret';
import { addServe } from './commands/serve';
import { addSessions } from './commands/sessions';
import { addTail } from './commands/tail';
import { addUp } from './commands/up';

const program = new Command('runnel')
  .description('A self-hosted backend for AI products: durable runs and resumable streams.')
  .version(VERSION);

for (const add of [
  addUp,
  addServe,
  addChat,
  addConsole,
  addAgents,
  addSessions,
  addRuns,
  addTail,
  addKeys,
  addConfig,
  addSecret,
  addAudit,
  addRebuild,
  addBackup,
  addRestore,
  addDoctor,
]) {
  add(program);
}

// A group called by itself runs its first command, so its help must show that one's flags.
for (const group of program.commands) {
  const [first] = group.commands;
  if (first)
    group.addHelpText(
      'after',
      () => `\nWithout a command, it runs "${first.name()}".\n\n${first.helpInformation()}`,
    );
}

await runToExit(() => program.parseAsync());
