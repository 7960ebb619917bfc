// Bundles page/ into page.generated.ts. The script and the style go in a module, not in files of
// their own, so that bundlers keep them.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const here = (name) => fileURLToPath(new URL(name, import.meta.url));

const { output } = await build({
  input: here('page/main.ts'),
  cwd: here('.'),
  platform: 'browser',
  write: false,
  output: { format: 'iife', comments: false },
});
const script = output[0].code;
const style = ['page/page.css', 'page/timeline.css', 'page/run.css', 'page/health.css']
  .map((name) => readFileSync(here(name), 'utf8'))
  .join('\n')
  // A browser drops carriage returns before it checks the hash in the page's security policy.
  .replaceAll('\r', '');
if (/<\/(script|style)|<!--/i.test(script + style)) throw new Error('The page cannot be inlined.');

writeFileSync(
  here('page.generated.ts'),
  `// Made from page/ by \`npm run build\`.
export const PAGE_SCRIPT: string = ${JSON.stringify(script)};
export const PAGE_STYLE: string = ${JSON.stringify(style)};
`,
);
