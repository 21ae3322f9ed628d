// Builds the console into dist/web. Every asset is named by its content and the page is replaced last, so a running
// server never serves half a build. With --keep, earlier builds' assets stay for the tabs that are open.
import { hash } from 'node:crypto';
import { copyFile, mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { build } from 'rolldown';

const FOLDER = 'dist/web';
/** Later rules win, so a page's styles follow those of the components that it uses. */
const STYLE_FOLDERS = ['web/styles', 'web/ui', 'web/app', 'web/pages'];

async function readStyles() {
  const sheets = [];
  for (const folder of STYLE_FOLDERS) {
    const names = (await readdir(folder, { recursive: true })).filter((name) => name.endsWith('.css'));
    for (const name of names.sort()) sheets.push(await readFile(`${folder}/${name}`, 'utf8'));
  }
  return sheets.join('').replace(/\/\*.*?\*\/|^ +/gms, '');
}

async function replace(path, content) {
  const draft = `${FOLDER}/.draft-${process.pid}`;
  await writeFile(draft, content);
  await rename(draft, `${FOLDER}/${path}`);
}

const { output } = await build({
  input: { console: 'web/main.tsx' },
  platform: 'browser',
  tsconfig: 'web/tsconfig.json',
  write: false,
  output: {
    minify: true,
    entryFileNames: '[name]-[hash].js',
    chunkFileNames: '[name]-[hash].js',
    // One file for what most pages need, or each component would cost a round trip.
    codeSplitting: { groups: [{ name: 'shared', test: /node_modules|[\\/]web[\\/](ui|api)[\\/]/ }] },
  },
});
const assets = new Map(output.map(({ fileName, code }) => [fileName, code]));
function addAsset(name, extension, content) {
  const fileName = `${name}-${hash('sha256', content).slice(0, 8)}.${extension}`;
  assets.set(fileName, content);
  return fileName;
}
const names = {
  SCRIPT: output.find((chunk) => chunk.isEntry).fileName,
  STYLES: addAsset('console', 'css', await readStyles()),
  ICON: addAsset('icon', 'svg', await readFile('web/icon.svg')),
};

await mkdir(`${FOLDER}/assets`, { recursive: true });
for (const [name, content] of assets) await replace(`assets/${name}`, content);
await copyFile('node_modules/preact/LICENSE', `${FOLDER}/preact.LICENSE`);
await copyFile('node_modules/punycode.js/LICENSE-MIT.txt', `${FOLDER}/punycode.LICENSE`);
const page = await readFile('web/index.html', 'utf8');
await replace(
  'index.html',
  page.replace(/%(\w+)%/g, (_, name) => `/assets/${names[name]}`),
);
if (!process.argv.includes('--keep')) {
  for (const name of await readdir(`${FOLDER}/assets`)) if (!assets.has(name)) await rm(`${FOLDER}/assets/${name}`);
}
