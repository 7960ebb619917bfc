import { pluralize, formatBytes } from '../../base/format-text.js';
import type { SkippedEntry, TreeCounts } from '../../tree/index.js';
import { messageLines, toned, type Line } from './text.js';

/** Such as "12 files (3 MiB) and 1 link in 4 folders". */
export function contentsOf({ files, symlinks, directories, bytes }: TreeCounts): string {
  const links = symlinks > 0 ? ` and ${pluralize(symlinks, 'link')}` : '';
  return `${pluralize(files, 'file')} (${formatBytes(bytes)})${links} in ${pluralize(directories, 'folder')}`;
}

export function skippedLines({ path, message }: SkippedEntry): Line[] {
  return messageLines([toned('bad', 'skipped: '), `${path}: `], message);
}
