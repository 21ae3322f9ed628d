import { createInterface } from 'node:readline';
import { CertwrightError } from '../core/errors.js';
import { printable } from '../core/text.js';

export const canPrompt = (): boolean => process.stdin.isTTY === true && !process.stdin.readableEnded;

/** Asks each question on standard error, and reads the answers from the terminal without showing them. */
export async function promptHidden(...questions: [string, ...string[]]): Promise<string[]> {
  // With no output, readline edits the line as usual and echoes nothing. Echo is off before the first question shows.
  const editor = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  editor.on('SIGINT', () => {
    editor.close();
    process.stderr.write('\n');
    process.kill(process.pid, 'SIGINT');
  });
  const lines = editor[Symbol.asyncIterator]();
  const answers: string[] = [];
  try {
    for (const question of questions) {
      process.stderr.write(`${printable(question)}: `);
      const line = await lines.next();
      process.stderr.write('\n');
      if (line.done) throw new CertwrightError('bad_usage', 'no password was entered');
      answers.push(line.value);
    }
  } finally {
    editor.close();
  }
  return answers;
}
