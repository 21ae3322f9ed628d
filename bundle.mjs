// Joins the compiled command into a few files. Node takes longer to load its five hundred modules one by one than most
// commands take to run. The library entry points stay as the compiler wrote them.
import { copyFile, rm } from 'node:fs/promises';
import { build } from 'rolldown';

const FOLDER = 'dist/bin';
/** With their licence files. Other dependencies are few files, or are loaded only when needed, and so stay packages. */
const INLINED = { kysely: 'LICENSE', typebox: 'license' };

await rm(FOLDER, { recursive: true, force: true });
await build({
  // A thread's entry is found by its name, beside the file that starts it.
  input: {
    certwright: 'dist/cli/main.js',
    'background-thread': 'dist/app/background-thread.js',
    'writer-thread-main': 'dist/app/writer-thread-main.js',
  },
  platform: 'node',
  external: (id) => !/^[./]/.test(id) && !(id in INLINED) && !id.startsWith('dist/'),
  output: { dir: FOLDER, comments: false },
});
for (const [name, licence] of Object.entries(INLINED)) {
  await copyFile(`node_modules/${name}/${licence}`, `${FOLDER}/${name}.LICENSE`);
}
