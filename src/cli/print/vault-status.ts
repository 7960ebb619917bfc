import { formatBytes, pluralize } from '../../base/format-text.js';
import { asWaybillError } from '../../errors.js';
import type { Waybill } from '../../index.js';
import type { Run } from '../../postmortem/run/run.js';
import type { VaultStatus } from '../../vault/index.js';
import { openAllVaults } from '../vault-address.js';
import { problemRecord } from './problem.js';
import { toned, type Line } from './text.js';
import { timeFromNow } from './times.js';

/** Each vault's status, or why it could not be read. */
export async function vaultStatuses(
  waybill: Waybill,
  troubles: readonly Run[],
): Promise<{ records: object[]; lines: Line[] }> {
  const outcomes = await Promise.all(
    (await openAllVaults(waybill)).map((vault) =>
      vault.status().then(
        (status) => ({ record: status, line: statusLine(status, troubles) }),
        (thrown: unknown) => {
          const error = asWaybillError(thrown);
          const line = [`Vault ${vault.name}: `, toned('bad', error.message.split('\n')[0] ?? '')];
          return { record: { name: vault.name, error: problemRecord(error) }, line };
        },
      ),
    ),
  );
  return { records: outcomes.map(({ record }) => record), lines: outcomes.map(({ line }) => line) };
}

function statusLine(
  { name, writable, objects, bytes, deletedBytes, lastCheck }: VaultStatus,
  troubles: readonly Run[],
): Line {
  const verdict = lastCheck?.healthy ? 'healthy' : 'unhealthy';
  const isOutdated = troubles.some(
    (run) =>
      run.updatedAt > (lastCheck?.time ?? 0) &&
      run.servers.some(({ problems }) => problems.length > 0),
  );
  const check = lastCheck
    ? `found ${verdict} on ${timeFromNow(lastCheck.time)}${isOutdated ? ', before the trouble above' : ''}`
    : 'never checked from here';
  const waiting = `${deletedBytes > 0 ? 'up to ' : ''}${formatBytes(deletedBytes)} waiting for gc`;
  const size = `${pluralize(objects, 'object')}, ${formatBytes(bytes)}; ${waiting}`;
  return `Vault ${name}${writable ? '' : ' (read-only)'}: ${size}; ${check}.`;
}
