import { createRequire } from 'node:module';
import * as z from 'zod/mini';
import { WaybillError } from '../errors.js';

const MANIFEST = z.object({ version: z.string() });

/**
 * npm chooses the better-sqlite3 that fits the Node that runs it. Other installers take the newest,
 * and Node can be changed afterwards. Version 13 would crash Node 20 without a message.
 */
export function checkAddon(): void {
  if (parseInt(process.versions.node) >= 22) return;
  const manifest: unknown = createRequire(import.meta.url)('better-sqlite3/package.json');
  const version = z.safeParse(MANIFEST, manifest).data?.version ?? '';
  if (parseInt(version) < 13) return;
  throw new WaybillError(
    'UNSUPPORTED',
    `better-sqlite3 ${version} needs Node 22 or later, and this is Node ${process.versions.node}. ` +
      'Use a newer Node, or install better-sqlite3@12.',
  );
}
