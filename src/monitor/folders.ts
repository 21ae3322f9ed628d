// Where Cert Spotter looks for its files.
import { homedir } from 'node:os';
import { join } from 'node:path';

const FROM_SYSTEMD = ['STATE_DIRECTORY', 'CONFIGURATION_DIRECTORY', 'CACHE_DIRECTORY'];

export interface Folders {
  config: string;
  state: string;
  /** The environment without systemd's folders, which a hook could otherwise take for its own. */
  inherited: NodeJS.ProcessEnv;
}

export function findFolders(environment: NodeJS.ProcessEnv, pid: number): Folders {
  // systemd's variables count only for the process that it started, and not for that one's children.
  const isSupervised = environment.SYSTEMD_EXEC_PID === String(pid);
  const supervisor = isSupervised ? environment : {};
  const usual = (): string => join(environment.HOME || homedir(), '.certspotter');
  return {
    config: environment.CERTSPOTTER_CONFIG_DIR || supervisor.CONFIGURATION_DIRECTORY || usual(),
    state: environment.CERTSPOTTER_STATE_DIR || supervisor.STATE_DIRECTORY || usual(),
    inherited: Object.fromEntries(
      Object.entries(environment).filter(([name]) => !isSupervised || !FROM_SYSTEMD.includes(name)),
    ),
  };
}
