import { randomBytes } from 'node:crypto';
import { mkdirSync, readFileSync, realpathSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, StartupError } from '@runnel/contracts';

/** What stays the same from one start to the next. */
export interface Identity {
  id: string;
  nats_password: string;
  postgres_password: string;
  nats_port?: number;
  postgres_port?: number;
}

/** The folder of one instance. Every file of ours in it is private. */
export class DataFolder {
  constructor(readonly path: string) {}

  static create(path: string): DataFolder {
    try {
      // Others may pass through but not look, since root runs Postgres as another user.
      const made = mkdirSync(path, { recursive: true, mode: 0o711 });
      const folder = new DataFolder(realpathSync(path));
      if (made) folder.write('.gitignore', '*');
      return folder;
    } catch (error) {
      throw new StartupError(
        `cannot use the data folder ${path} (${messageOf(error)}); choose another with --data`,
      );
    }
  }

  read(name: string): string | undefined {
    try {
      return readFileSync(join(this.path, name), 'utf8').trim() || undefined;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw new StartupError(`cannot read ${join(this.path, name)}: ${messageOf(error)}`);
    }
  }

  /** Whole or not at all, and on disk when it returns. */
  write(name: string, text: string): void {
    const file = join(this.path, name);
    try {
      writeFileSync(`${file}.new`, `${text}\n`, { mode: 0o600, flush: true });
      renameSync(`${file}.new`, file);
    } catch (error) {
      throw new StartupError(`cannot write ${file}: ${messageOf(error)}`);
    }
  }

  identity(): Identity {
    const stored = this.read('instance.json');
    if (!stored) {
      const random = (): string => `r${randomBytes(16).toString('hex')}`;
      return this.saveIdentity({
        id: random(),
        nats_password: random(),
        postgres_password: random(),
      });
    }
    try {
      return JSON.parse(stored) as Identity;
    } catch {
      throw new StartupError(
        `${join(this.path, 'instance.json')} is damaged; restore it, or delete it and the postgres folder beside it`,
      );
    }
  }

  saveIdentity(identity: Identity): Identity {
    this.write('instance.json', JSON.stringify(identity, null, 2));
    return identity;
  }
}
