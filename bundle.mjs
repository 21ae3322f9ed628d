// Joins the compiled command into a few files. Node takes longer to load its five hundred modules one by one than most
// commands take to run. The library entry points stay as the compiler wrote them.
import { copyFile, rm } from 'node:fs/promises';
import { build } from 'rolldown';

const FOLDER = 'dist/bin';
/** Other dependencies are few files, or are loaded only when they are needed, and so stay packages of their own. */
const INLINED = 'kysely';

await rm(FOLDER, { recursive: true, force: true });
await build({
  // A thread's entry is found by its name, beside the file that starts it.
  input: {
    certwright: 'dist/cli/main.js',
    'background-thread': 'dist/app/background-thread.js',
    'writer-thread-main': 'dist/app/writer-thread-main.js',
  },
  platform: 'node',
  external: (id) => !/^[./]/.test(id) && id !== INLINED && !id.startsWith('dist/'),
  output: { dir: FOLDER, comments: false },
});
await copyFile(`node_modules/${INLINED}/LICENSE`, `${FOLDER}/${INLINED}.LICENSE`);
