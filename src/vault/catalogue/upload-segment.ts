import { VAULT_FIELD } from '../../orchestrator/jobs/key-provider.js';
import { UploadError } from '../../orchestrator/upload-status.js';
import type { VaultContext } from '../context.js';
import type { Entry, Segment } from '../head/head.js';
import { segmentTerms } from './segment-copies.js';
import { SegmentEncoder } from './segment.js';

/** Uploads sorted entries as a segment, to every server. `keys` names the provider of its key. */
export async function uploadSegment(
  context: VaultContext,
  keys: string,
  pages: AsyncIterable<readonly Entry[]>,
): Promise<{ segment: Segment; storageIndex: string | null }> {
  const encoder = new SegmentEncoder();
  const request = {
    stream: encoder.encode(pages),
    label: `${context.name}: (catalogue)`,
    metadata: { [VAULT_FIELD]: keys },
    patient: false,
  };
  const uploader = await context.runtime.uploader();
  const upload = await uploader.put(request, segmentTerms(context));
  const { cap, storageIndex } = await upload.result;
  const { indexOffset, entries } = encoder;
  return { segment: { cap, indexOffset, entries }, storageIndex };
}

export function isLackOfRoom(error: unknown): boolean {
  const servers = error instanceof UploadError ? (error.upload.error?.servers ?? []) : [];
  return servers.some(({ condition }) => condition === 'full' || condition === 'read-only');
}
