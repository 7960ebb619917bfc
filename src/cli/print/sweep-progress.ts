import { pluralize } from '../../base/format-text.js';
import type { ProgressState } from './progress-bar.js';

export interface FilesSurveyed {
  readonly files: number;
  readonly totalFiles: number;
}

export function progressOfMany(
  verb: string,
  reported: number,
  surveyed: FilesSurveyed | undefined,
): ProgressState {
  if (!surveyed) return { verb, subject: pluralize(reported, 'file'), fraction: null };
  const { totalFiles } = surveyed;
  const phase = reported > 0 ? verb : 'Surveying';
  const files = reported > 0 ? reported : surveyed.files;
  return {
    verb: phase,
    subject: `${files} of ${totalFiles} files`,
    fraction: files / (totalFiles || 1),
  };
}
