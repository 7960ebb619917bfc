import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import ignore from 'ignore';
import { ignoreError } from '../../base/ignore-error.js';

export const IGNORE_OPTIONS = { ignorecase: false, allowRelativePaths: true };

/**
 * Turns the caller's patterns into those of a `.gitignore` in the tree's root. There, a leading slash
 * means the root. A pattern that starts with the root's full path gets that meaning as well.
 */
export async function patternsFromRoot(
  patterns: readonly string[],
  directory: string,
): Promise<string[]> {
  const real = await realpath(directory);
  const resolved = new Map<string, string | undefined>();
  const leadsToRoot = async (path: string): Promise<boolean> => {
    if (!resolved.has(path)) resolved.set(path, await realpath(path).catch(ignoreError));
    return resolved.get(path) === real;
  };
  const roots = [resolve(directory), real].map((root) => namesOf(root.normalize('NFC')));
  const converted: string[] = [];
  for (const given of patterns) {
    const [, negation = '', pattern = ''] = /^(!?)(.*)$/s.exec(given) ?? [];
    // Shells complete a name with "./" in front, which would match nothing.
    const forms = new Set([pattern.replace(/^\.\//, '/').normalize('NFC')]);
    if (pattern.startsWith('/')) {
      const names = namesOf(pattern);
      const normalized = names.map((name) => name.normalize('NFC'));
      // A wildcard in the first name is far more likely to be meant for the inside of the tree.
      const rests = roots.flatMap((root) =>
        root[0] === normalized[0] ? restsAfter(root, normalized) : [],
      );
      for (let length = 1; length < names.length; length++) {
        const start = `/${names.slice(0, length).join('/')}`;
        if (await leadsToRoot(start)) rests.push(normalized.slice(length));
      }
      const ending = pattern.endsWith('/') ? '/' : '';
      for (const rest of rests) forms.add(`/${rest.join('/')}${ending}`);
    }
    for (const form of forms) converted.push(negation + form);
  }
  return converted;
}

/** What is left of a pattern once it has matched the root. With `**` there may be several ways. */
function restsAfter(root: readonly string[], pattern: readonly string[]): (readonly string[])[] {
  const [name, ...lower] = root;
  const [glob, ...rest] = pattern;
  if (glob === undefined) return [];
  if (name === undefined) return [pattern];
  if (glob === '**') return [...restsAfter(root, rest), ...restsAfter(lower, pattern)];
  const isMatch = glob === name || ignore(IGNORE_OPTIONS).add(`/${glob}`).ignores(name);
  return isMatch ? restsAfter(lower, rest) : [];
}

function namesOf(path: string): string[] {
  return path.split('/').filter((name) => name !== '' && name !== '.');
}
