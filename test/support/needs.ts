import { accessSync, constants, existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { TestContext } from 'vitest';

const SHARED = join(import.meta.dirname, '../../../shared');

/** Skips the test, or fails it where CERTWRIGHT_TEST_REQUIRE_PEERS promises that the program is installed. */
export function missing(context: TestContext, what: string): never {
  if (process.env.CERTWRIGHT_TEST_REQUIRE_PEERS) throw new Error(what);
  return context.skip(what);
}

export function findProgram(name: string, folders: string[] = []) {
  return [...folders, ...(process.env.PATH ?? '').split(delimiter)]
    .map((folder) => join(folder, name))
    .find((path) => {
      try {
        accessSync(path, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

/** The path of a program that the test runs as a peer. */
export function needProgram(context: TestContext, name: string, aptPackage = name) {
  return findProgram(name) ?? missing(context, `needs ${name}: apt-get install ${aptPackage}`);
}

/** The path of a file or folder among the third-party samples, which are not part of this repository. */
export function samplePath(context: TestContext, path: string) {
  if (!existsSync(SHARED)) context.skip('needs the sample data: place the shared folder beside this checkout');
  return join(SHARED, 'samples', path);
}

export const readSample = (context: TestContext, path: string) => readFileSync(samplePath(context, path));
