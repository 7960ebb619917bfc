import type { Waybill } from '../api/waybill.js';
import { runtimeOf, type Runtime } from '../runtime/runtime.js';
import { Compactor } from './catalogue/compactor.js';
import { VaultContext } from './context.js';
import { HeadUpkeep } from './head/head-upkeep.js';
import { requireAttachment } from './keys/attachments.js';
import { parseRecoveryKey } from './keys/recovery-key.js';
import { NameChanges } from './put/name-changes.js';
import { ObjectStore } from './put/object-store.js';
import { VaultUploader } from './put/vault-uploader.js';

/** The vaults that each Waybill has open, by name. */
const openParts = new WeakMap<Runtime, Map<string, Promise<VaultParts>>>();

/** What all handles of one vault in one Waybill share, so that their changes share commits. */
export class VaultParts {
  readonly uploader: VaultUploader;
  readonly compactor: Compactor;
  readonly names: NameChanges;
  readonly objects: ObjectStore;
  readonly head: HeadUpkeep;

  constructor(readonly context: VaultContext) {
    this.uploader = new VaultUploader(context);
    this.compactor = new Compactor(context, this.uploader);
    this.names = new NameChanges(context, this.uploader, this.compactor);
    this.objects = new ObjectStore(context, this.uploader, this.names);
    this.head = new HeadUpkeep(context, this.compactor);
  }
}

/** It asks no server. */
export function openVaultParts(waybill: Waybill, name: string): Promise<VaultParts> {
  const runtime = runtimeOf(waybill);
  const byName = openParts.get(runtime) ?? new Map<string, Promise<VaultParts>>();
  const open = async (): Promise<VaultParts> => {
    const { key, writerId } = await requireAttachment(waybill, name);
    const context = await VaultContext.open(waybill, name, parseRecoveryKey(key));
    context.writerId = writerId;
    return new VaultParts(context);
  };
  const parts = byName.get(name) ?? open();
  openParts.set(runtime, byName.set(name, parts));
  parts.catch(() => byName.delete(name));
  return parts;
}
