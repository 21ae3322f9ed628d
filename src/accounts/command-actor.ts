import { userInfo } from 'node:os';
import type { Actor } from './audit.js';

/** Whoever runs this process. The environment is theirs to set, so the name is a clue and no proof. */
export function commandActor({ SUDO_USER, SSH_CLIENT } = process.env): Actor {
  return { name: SUDO_USER || userName(), via: 'command', address: SSH_CLIENT?.split(' ')[0] || undefined };
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run under a number that has no name.
    return `uid ${process.getuid?.()}`;
  }
}
