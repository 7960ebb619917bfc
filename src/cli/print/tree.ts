import { join } from 'node:path';
import { pluralize, formatBytes, formatList } from '../../base/format-text.js';
import type {
  RefusedAttribute,
  SkippedEntry,
  TreeCounts,
  TreeOmissions,
} from '../../tree/index.js';
import { messageLines, toned, type Line } from './text.js';

const REFUSED = { mode: 'modes', time: 'times', owner: 'owners', link: 'hard links' };

/** Such as "12 files (3 MiB) and 1 link in 4 folders". */
export function contentsOf({ files, symlinks, directories, bytes }: TreeCounts): string {
  const links = symlinks > 0 ? ` and ${pluralize(symlinks, 'link')}` : '';
  return `${pluralize(files, 'file')} (${formatBytes(bytes)})${links} in ${pluralize(directories, 'folder')}`;
}

/** Why an entry was skipped, and whether its earlier copy was kept. */
export function skipReason({ message, carried }: SkippedEntry): string {
  return carried ? `${message} The earlier copy was kept.` : message;
}

export function skippedLines(entry: SkippedEntry): Line[] {
  return messageLines([toned('bad', 'skipped: '), `${entry.path}: `], skipReason(entry));
}

export function restoredLines(subject: string, keptBytes: number, isWhole: boolean): Line[] {
  return [
    [toned(isWhole ? 'good' : 'warn', 'Restored '), `${subject}, verified.`],
    ...(keptBytes > 0 ? [`  ${formatBytes(keptBytes)} of it was on the disk already.`] : []),
  ];
}

/** One warning for all that a file system refused. */
export function refusalWarning(out: string, refused: readonly RefusedAttribute[]): string {
  const parts = refused.map(
    ({ attribute, count }) => `${REFUSED[attribute]} (${pluralize(count, 'path')})`,
  );
  const example = join(out, refused[0]?.firstPath ?? '');
  return `The file system refused to set ${formatList(parts)}, as for ${example}. The content is whole.`;
}

/** Says what a run left out that is no failure. */
export function omissionLines({ leftOut, sockets, otherFileSystems }: TreeOmissions): Line[] {
  const lines = leftOut.map((own) => `Left out ${own}, which is Waybill's own.`);
  if (sockets.length > 0) {
    lines.push(`Left out ${pluralize(sockets.length, 'socket')}: ${formatList(sockets)}.`);
  }
  if (otherFileSystems.length > 0) {
    lines.push(`Left out the other file systems at ${formatList(otherFileSystems)}.`);
  }
  return lines;
}
