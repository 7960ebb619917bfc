import pMap from 'p-map';
import { nameStep } from '../../base/audience.js';
import { WaybillError } from '../../errors.js';
import { objectOf, type NameVersion } from '../catalogue/names.js';
import type { NameReader } from '../read/name-reader.js';
import type { UndeletedObject } from '../results.js';
import type { NameChanges } from './name-changes.js';

export interface UndeleteDeps {
  readonly vault: string;
  readonly names: NameChanges;
  /** It reads at the time to go back to, if there is one. */
  readonly reader: NameReader;
  readonly at: number | undefined;
  readonly signal: AbortSignal;
}

/** Brings back the last object that a name had, or the one that it had at a time. */
export async function undeleteName(deps: UndeleteDeps, name: string): Promise<UndeletedObject> {
  const { vault, reader, at } = deps;
  const history = await reader.history(name);
  const whole = history.find((version) => objectOf(version) !== null);
  const version =
    at === undefined ? (whole ?? history.find(({ object }) => object)) : reader.pick(history);
  const restored = await restore(deps, version);
  if (restored) return restored;
  const when = at === undefined ? 'keeps no version of' : 'had at that time no';
  throw new WaybillError(
    'NOT_FOUND',
    `The vault "${vault}" ${when} ${JSON.stringify(name)}. ` +
      `${nameStep(`ls --versions ${vault}:`, 'vault.versions()')} shows what it keeps.`,
  );
}

/** Brings back all that a prefix had at a time. The names of a page share commits. */
export async function* undeletePrefix(
  deps: UndeleteDeps,
  prefix: string,
): AsyncGenerator<UndeletedObject, void> {
  const { reader } = deps;
  for await (const histories of reader.histories(prefix)) {
    const versions = histories
      .map((history) => reader.pick(history))
      .filter((version) => objectOf(version));
    const restored = await pMap(versions, (version) => restore(deps, version));
    yield* restored.filter((object) => object !== undefined);
  }
}

async function restore(
  { names, at, signal }: UndeleteDeps,
  version: NameVersion | undefined,
): Promise<UndeletedObject | undefined> {
  if (!version?.object) return undefined;
  return names.restore(
    { ...version, object: version.object },
    { isReplacing: at !== undefined, signal },
  );
}
