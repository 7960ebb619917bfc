/* What the health commands and `status` do for vaults. */
import { formatBytes, pluralize } from '../base/format-text.js';
import { asWaybillError } from '../errors.js';
import type { Waybill } from '../index.js';
import type { HeadHealth, Vault, VaultStatus } from '../vault/index.js';
import { EXIT, type ExitCode } from './exit-codes.js';
import { problemLines, problemRecord } from './print/problem.js';
import { toned, type Line } from './print/text.js';
import { timeFromNow } from './print/times.js';
import type { Session } from './session.js';
import { openAllVaults } from './vault-address.js';

/** Prints the state of a vault's head, if anything is wrong with it. */
export async function reportHead(
  session: Session,
  vault: Vault,
  work: (vault: Vault) => Promise<HeadHealth>,
): Promise<ExitCode> {
  const label = `${vault.name}: (head)`;
  return reportingFailure(session, label, async () => {
    const { healthy, problems } = await work(vault);
    if (healthy) return EXIT.done;
    session.output.result(
      {
        label,
        healthy,
        recoverable: true,
        happiness: null,
        corrupt: [],
        verifyCap: null,
        problems,
        error: null,
      },
      label,
      ...problems.map(({ server, message }): Line => ['  ', toned('warn', `${server}: `), message]),
    );
    return EXIT.unhealthy;
  });
}

/** Brings the journal up to date with every vault, so that work on all of its files covers them. */
export async function updateJournalFromVaults(
  session: Session,
  waybill: Waybill,
): Promise<{ vaults: Vault[]; codes: ExitCode[] }> {
  const vaults = await openAllVaults(waybill);
  const codes = [] as ExitCode[];
  for (const vault of vaults) {
    const update = (): Promise<ExitCode> =>
      vault.updateJournal({ signal: session.signal }).then(() => EXIT.done);
    codes.push(await reportingFailure(session, `${vault.name}:`, update));
  }
  return { vaults, codes: codes.filter((code) => code !== EXIT.done) };
}

/** Why a vault keeps a server from being removed, whatever the journal's files say. */
export async function vaultObstacleToRemoval(
  waybill: Waybill,
  server: string,
  signal: AbortSignal,
): Promise<string | undefined> {
  for (const vault of await openAllVaults(waybill)) {
    const subject = `${server} is not safe to remove yet: the vault "${vault.name}"`;
    try {
      await vault.updateJournal({ signal });
      if (!(await vault.checkHead()).members.includes(server)) continue;
      return `${subject} counts it in its quorum. Run "waybill repair --all" in the writer's home.`;
    } catch (error) {
      signal.throwIfAborted();
      return `${subject} cannot be read whole. ${asWaybillError(error).message.split('\n')[0]}`;
    }
  }
  return undefined;
}

/** Each vault's status, or why it could not be read. */
export async function vaultStatuses(
  waybill: Waybill,
): Promise<{ records: object[]; lines: Line[] }> {
  const outcomes = await Promise.all(
    (await openAllVaults(waybill)).map((vault) =>
      vault.status().then(
        (status) => ({ record: status, line: statusLine(status) }),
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

function statusLine({
  name,
  writable,
  objects,
  bytes,
  deletedBytes,
  lastCheck,
}: VaultStatus): Line {
  const verdict = lastCheck?.healthy ? 'healthy' : 'unhealthy';
  const check = lastCheck
    ? `found ${verdict} on ${timeFromNow(lastCheck.time)}`
    : 'never checked from here';
  const waiting = `${deletedBytes > 0 ? 'up to ' : ''}${formatBytes(deletedBytes)} waiting for gc`;
  const size = `${pluralize(objects, 'object')}, ${formatBytes(bytes)}; ${waiting}`;
  return `Vault ${name}${writable ? '' : ' (read-only)'}: ${size}; ${check}.`;
}

async function reportingFailure(
  { output, signal }: Session,
  label: string,
  work: () => Promise<ExitCode>,
): Promise<ExitCode> {
  try {
    return await work();
  } catch (thrown) {
    signal.throwIfAborted();
    const error = asWaybillError(thrown);
    const unknown = {
      healthy: false,
      recoverable: null,
      happiness: null,
      corrupt: [],
      verifyCap: null,
    };
    output.record({ label, ...unknown, error: problemRecord(error) });
    output.printToStderr(...problemLines(error, label));
    return EXIT.unhealthy;
  }
}
