import { type FileHandle, open } from 'node:fs/promises';
import { OWNER_ONLY } from '../core/durable-file.js';
import { sha256Hex } from '../pki/hash.js';
import { damaged } from './damaged.js';

const NEWLINE = 0x0a;
const CHECKSUM_LENGTH = 16;

const checksum = (json: Buffer | string): string => sha256Hex(json).slice(0, CHECKSUM_LENGTH);

/** A file that only grows. Each line is a checksum, a space and one record in JSON. */
export class Journal<Item> {
  private constructor(private readonly file: FileHandle) {}

  /** Gives each saved record to `replay`. A last line with no end is from an append that never returned, and is dropped. */
  static async open<Item>(path: string, replay: (record: Item) => void): Promise<Journal<Item>> {
    const file = await open(path, 'a+', OWNER_ONLY);
    try {
      const bytes = await file.readFile();
      const length = bytes.lastIndexOf(NEWLINE) + 1;
      for (let at = 0, line = 1; at < length; line++) {
        const end = bytes.indexOf(NEWLINE, at);
        const json = bytes.subarray(at + CHECKSUM_LENGTH + 1, end);
        if (bytes.toString('latin1', at, at + CHECKSUM_LENGTH) !== checksum(json)) {
          throw damaged(path, `is damaged at line ${line}`);
        }
        replay(JSON.parse(json.toString()));
        at = end + 1;
      }
      if (length < bytes.length) await file.truncate(length);
      // A killed process may have left a whole line that has not reached the disk.
      await file.datasync();
      return new Journal(file);
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** The record is on disk when this returns. After a failure, append nothing more until the file is opened again. */
  async append(record: Item): Promise<void> {
    const json = JSON.stringify(record);
    await this.file.appendFile(`${checksum(json)} ${json}\n`);
    await this.file.datasync();
  }

  close(): Promise<void> {
    return this.file.close();
  }
}
