import { vaultOf } from '../orchestrator/jobs/key-provider.js';
import type { UploadStatus } from '../orchestrator/upload-status.js';

/** Whether a vault made an upload. Such an upload is of use only once the vault has named it. */
export function isOfVault({ metadata }: Pick<UploadStatus, 'metadata'>): boolean {
  return vaultOf(metadata) !== undefined;
}
