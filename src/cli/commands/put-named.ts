import { formatBytes } from '../../base/format-text.js';
import { asWaybillError } from '../../errors.js';
import { UploadError, type PutSource, type Waybill } from '../../index.js';
import { openVault, type Vault } from '../../vault/index.js';
import { STANDARD_STREAM } from '../arguments.js';
import { EXIT, exitCodeOf, type ExitCode } from '../exit-codes.js';
import { problemLines } from '../print/problem.js';
import { toned } from '../print/text.js';
import { UploadMeter } from '../print/upload-meter.js';
import {
  EMPTY_INPUT_WARNING,
  missedServersWarning,
  unstoredRecord,
  uploadRecord,
} from '../print/upload.js';
import type { Session } from '../session.js';
import type { VaultAddress } from '../vault-address.js';
import { storeTree, type TreeFlags } from './put-tree.js';

/** `put --as` of a file, of standard input or of a directory. */
export async function putNamed(
  session: Session,
  waybill: Waybill,
  { path, isTree }: { readonly path: string; readonly isTree: boolean },
  address: VaultAddress,
  flags: TreeFlags,
): Promise<ExitCode> {
  const vault = await openVault(waybill, address.vault);
  if (!isTree) return putObject(session, waybill, vault, { path, name: address.name }, flags);
  return storeTree(session, path, { ...flags, pack: true }, (options) =>
    vault.putTree(address.name, path, options),
  );
}

async function putObject(
  { output, signal, io }: Session,
  waybill: Waybill,
  vault: Vault,
  { path, name }: { readonly path: string; readonly name: string },
  { label, verify }: TreeFlags,
): Promise<ExitCode> {
  const source: PutSource = path === STANDARD_STREAM ? { stream: io.stdin() } : { path };
  const meter = new UploadMeter(waybill);
  try {
    const storing = vault.put(name, source, { label, verify, signal });
    const result = await output.progress.during(storing, () => meter.measure(path, 1));
    const { size, happiness, missedServers, cap } = result;
    const spread = happiness === null ? '' : `: happiness ${happiness}`;
    output.note([
      toned('good', 'Stored '),
      `${path} (${formatBytes(size)}) as ${vault.name}:${name}${spread}.`,
    ]);
    if (size === 0 && path === STANDARD_STREAM) output.warn(EMPTY_INPUT_WARNING);
    if (missedServers.length > 0) output.warn(missedServersWarning(missedServers));
    output.result({ ...result, state: 'succeed', vault: vault.name, path, error: null }, cap);
    return EXIT.done;
  } catch (thrown) {
    const error = asWaybillError(thrown);
    const record =
      thrown instanceof UploadError ? uploadRecord(thrown.upload) : unstoredRecord(error);
    output.record({ ...record, vault: vault.name, name, path });
    output.printToStderr(...problemLines(error, path));
    if (error.code === 'PAUSED') {
      output.printToStderr('It has no name yet. The same command again goes on.');
    }
    return exitCodeOf(error);
  }
}
