import { unlessAborted } from '../base/cancel-scope.js';
import { formatCap, formatMemberCap, LITERAL_MAX_BYTES } from '../format/cap.js';
import type { PutSource } from '../orchestrator/put-request.js';
import type { UploadResult } from '../orchestrator/upload-status.js';
import type { Member, PackWriter } from './pack-writer.js';

/** Content that is on the servers, or in its cap. */
export interface StoredContent {
  readonly cap: string;
  readonly size: number;
  /** Its own upload, or its pack's. Null if the cap holds the content. */
  readonly upload: UploadResult | null;
  readonly isPacked: boolean;
}

export interface ContentDestination {
  readonly packs: PackWriter<UploadResult>;
  readonly signal: AbortSignal;
  upload(source: PutSource): Promise<{ readonly stored: Promise<UploadResult> }>;
}

/**
 * Puts what `readIfSmall` gave into its cap, into the open pack, or into an upload of its own. It
 * resolves once the content has been taken.
 */
export async function storeContent(
  content: Uint8Array | PutSource,
  destination: ContentDestination,
): Promise<{ readonly stored: Promise<StoredContent> }> {
  if (!(content instanceof Uint8Array)) {
    const { stored } = await destination.upload(content);
    return { stored: stored.then(asOwnUpload) };
  }
  const size = content.length;
  if (size <= LITERAL_MAX_BYTES) {
    const cap = formatCap({ kind: 'LIT', data: content });
    return { stored: Promise.resolve({ cap, size, upload: null, isPacked: false }) };
  }
  const { packs, signal } = destination;
  while (!packs.hasRoom) await unlessAborted(packs.waitForRoom(), signal);
  return { stored: asMember(packs.add(content)) };
}

function asOwnUpload(upload: UploadResult): StoredContent {
  return { cap: upload.cap, size: upload.size ?? 0, upload, isPacked: false };
}

async function asMember(member: Member<UploadResult>): Promise<StoredContent> {
  const upload = await member.pack.stored;
  const cap = formatMemberCap('PACK', member, upload.cap);
  return { cap, size: member.size, upload, isPacked: true };
}
