import { ignoreError } from '../../base/ignore-error.js';
import type { Json } from '../../base/json.js';
import { messageOf, WaybillError } from '../../errors.js';
import { DamageRecords } from '../../journal/damage-records.js';
import type { Journal, UploadSecrets } from '../../journal/journal.js';
import type { ByteSource } from '../../transfer/byte-source.js';
import { bytesSource, openFileSource } from '../../transfer/sources.js';
import type { Spool } from '../../transfer/spool.js';
import type { SourceOpener } from '../put-request.js';
import type { JobFactory } from '../queue/upload-runner.js';
import type { Services } from '../services.js';
import { RepairJob } from './repair-job.js';
import { UploadJob } from './upload-job.js';

/** How a later process finds an upload's source. It is stored, so these shapes must stay readable. */
export type Locator =
  | { readonly kind: 'path'; readonly path: string }
  | { readonly kind: 'spool' }
  | { readonly kind: 'custom'; readonly name: string; readonly ref: Json };

/** The places that sources are opened from. */
export interface Sources {
  readonly spool: Spool;
  readonly openers: ReadonlyMap<string, SourceOpener>;
}

/** Makes the job of each claimed upload from what the journal kept of it. */
export function jobFactory(services: Services, sources: Sources, journal: Journal): JobFactory {
  return ({ record, secrets }, { goal, terms, size }, checkpoints) => {
    if (goal === 'repair') {
      return new RepairJob(services, {
        verifyCap: secrets.verifyCap ?? '',
        terms,
        checkpoints,
        onCorrupt: (storageIndex, copy) =>
          // A record that is lost only leaves the copy for a verification to find.
          void new DamageRecords(journal).report(storageIndex, [copy]).catch(ignoreError),
      });
    }
    const open = (): Promise<ByteSource> => openSource(sources, record.id, secrets);
    const { metadata } = record;
    return new UploadJob(services, { terms, size, secrets, metadata, checkpoints, open });
  };
}

export function openerNamed({ openers }: Sources, name: string): SourceOpener {
  const opener = openers.get(name);
  if (opener) return opener;
  throw new WaybillError(
    'NOT_REGISTERED',
    `No source is registered as ${JSON.stringify(name)}. Use a program that registers it.`,
  );
}

export function isSpooled({ locator }: UploadSecrets): boolean {
  return fieldsOf(locator).get('kind') === 'spool';
}

function fieldsOf(locator: Json | undefined): Map<string, Json> {
  return new Map<string, Json>(Object.entries(locator ?? {}));
}

async function openSource(
  sources: Sources,
  id: string,
  { content, locator }: UploadSecrets,
): Promise<ByteSource> {
  if (content) return bytesSource(content);
  const fields = fieldsOf(locator);
  const kind = fields.get('kind');
  const path = fields.get('path');
  const name = fields.get('name');
  if (kind === 'spool') return openFileSource(sources.spool.pathOf(id));
  if (kind === 'path' && typeof path === 'string') return openFileSource(path);
  if (kind === 'custom' && typeof name === 'string') {
    return openCustom(name, openerNamed(sources, name), fields.get('ref') ?? null);
  }
  throw new WaybillError('JOURNAL_CORRUPT', 'The journal does not say where the source is.');
}

async function openCustom(name: string, opener: SourceOpener, ref: Json): Promise<ByteSource> {
  try {
    const source = await opener(ref);
    if (Number.isSafeInteger(source.size) && source.size >= 0) return source;
    await source.close?.();
    throw new RangeError('its size is not a whole number of bytes');
  } catch (cause) {
    const problem = `The source ${JSON.stringify(name)} could not be opened: ${messageOf(cause)}`;
    throw new WaybillError('SOURCE_UNREADABLE', problem, { cause });
  }
}
