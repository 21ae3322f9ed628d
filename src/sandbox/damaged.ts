import { dirname } from 'node:path';
import { CertwrightError } from '../core/errors.js';

export function damaged(path: string, fault: string): CertwrightError {
  const remedy = `delete ${dirname(path)}, and the data that was read from this sandbox, to begin a new one`;
  return new CertwrightError('sandbox_unavailable', `the sandbox's file ${path} ${fault}: ${remedy}`);
}
