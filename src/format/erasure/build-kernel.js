// Compiles kernel.as.ts into kernel.generated.ts. The bytes go in a module, not in a .wasm file,
// so that bundlers keep them.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const source = readFileSync(new URL('kernel.as.ts', import.meta.url), 'utf8');
const target = new URL('kernel.generated.ts', import.meta.url);
const stamp = createHash('sha256')
  .update(source)
  .update(readFileSync(new URL(import.meta.url)))
  .update(createRequire(import.meta.url)('assemblyscript/package.json').version)
  .digest('hex');
const heading = `// Made from kernel.as.ts by \`npm run build\`. Inputs: ${stamp}\n`;

if (!existsSync(target) || !readFileSync(target, 'utf8').startsWith(heading)) {
  const { compileString } = await import('assemblyscript/asc');
  const { error, stderr, binary } = await compileString(source, {
    enable: ['simd'],
    optimizeLevel: 3,
    runtime: 'stub',
  });
  if (error) throw new Error(`kernel.as.ts does not compile:\n${stderr.toString()}`);
  const base64 = Buffer.from(binary).toString('base64');
  writeFileSync(target, `${heading}export const KERNEL_BASE64: string = '${base64}';\n`);
}
