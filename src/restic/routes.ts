/** The kinds of file in a restic repository, apart from its config. */
export const FILE_TYPES = ['data', 'index', 'keys', 'locks', 'snapshots'] as const;
export type FileType = (typeof FILE_TYPES)[number];

/** `repository` is empty, or has a `/` after each of its parts. */
export type Route = { readonly repository: string } & (
  | { readonly kind: 'repository' }
  | { readonly kind: 'config' }
  | { readonly kind: 'listing'; readonly type: FileType }
  | { readonly kind: 'file'; readonly type: FileType; readonly id: string }
);

const MAX_REPOSITORY_DEPTH = 8;
const MAX_PART_CHARACTERS = 100;

/** What a request's path means. Undefined for a path that means nothing. */
export function routeOf(path: string): Route | undefined {
  const parts = decodeParts(path);
  if (!parts) return undefined;
  const [last = '', before = ''] = parts.toReversed();
  const type = FILE_TYPES.find((name) => name === before);
  const repositoryParts = parts.slice(0, type ? -2 : -1);
  if (repositoryParts.length > MAX_REPOSITORY_DEPTH || !repositoryParts.every(isRepositoryPart)) {
    return undefined;
  }
  const repository = repositoryParts.map((part) => `${part}/`).join('');
  if (type && last === '') return { repository, kind: 'listing', type };
  if (type) {
    return /^[0-9a-f]{64}$/.test(last) ? { repository, kind: 'file', type, id: last } : undefined;
  }
  if (last === '') return { repository, kind: 'repository' };
  return last === 'config' ? { repository, kind: 'config' } : undefined;
}

/**
 * A part cannot be one of restic's own names. So no repository lies inside another's files, and no
 * two paths mean the same object.
 */
export function isRepositoryPart(part: string): boolean {
  const isReserved = part === 'config' || FILE_TYPES.some((type) => type === part);
  return !isReserved && part.length <= MAX_PART_CHARACTERS && /^(?!\.\.?$)[\w.@+=-]+$/.test(part);
}

function decodeParts(path: string): string[] | undefined {
  try {
    return path.startsWith('/') ? path.slice(1).split('/').map(decodeURIComponent) : undefined;
  } catch {
    return undefined;
  }
}
