// Bundles the compiled command into dist/bin, which halves its start-up: most of that time goes
// into finding and loading hundreds of modules. The library uses only its journal-worker.js.
import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { build } from 'rolldown';

const { output } = await build({
  // Each worker's entry file must be in the same folder as the code that starts it.
  input: {
    waybill: 'dist/src/cli/main.js',
    'journal-worker': 'dist/src/journal/journal-worker.js',
    'file-worker': 'dist/src/tree/file-worker.js',
    'encode-worker': 'dist/src/transfer/encode/encode-worker.js',
  },
  platform: 'node',
  external: ['better-sqlite3'],
  output: { dir: 'dist/bin', cleanDir: true, comments: false },
});
chmodSync('dist/bin/waybill.js', 0o755);

const packages = new Set(
  output
    .flatMap(({ moduleIds = [] }) => moduleIds)
    .flatMap((id) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(id.replaceAll('\\', '/'))?.[0] ?? []),
);
writeFileSync('dist/bin/LICENSES.txt', [...packages].sort().map(noticeOf).join('\n\n'));

function noticeOf(folder) {
  const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  return `${name} ${version} (${license})\n\n${file ? readFileSync(`${folder}/${file}`, 'utf8') : ''}`;
}
