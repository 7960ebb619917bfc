import { unlessAborted } from '../../base/cancel-scope.js';
import { withoutSecrets } from '../../base/without-secrets.js';
import type { HeadHealth } from '../../health/results.js';
import { THE_VAULT } from '../../vault/head/head-health.js';
import { listVaults } from '../../vault/keys/attachments.js';
import { openVault } from '../../vault/open-vault.js';
import type { Vault } from '../../vault/vault.js';
import { problemOf } from '../file-source.js';
import type { VaultState } from '../state.js';
import type { Round } from './round.js';

const MAX_PROBLEMS = 5;

/** Repairs and renews each vault's head and catalogue, and makes the journal know its files. */
export async function tendVaults(round: Round): Promise<void> {
  const vaults = [];
  for (const name of await listVaults(round.waybill)) vaults.push(await tendVault(round, name));
  round.state.vaults = vaults;
}

/** The steps since then may have mended what was wrong. */
export async function tendTroubledVaultsAgain(round: Round): Promise<void> {
  const { vaults } = round.state;
  if (round.view.away.length > 0) return;
  for (const [index, { name, problems, error }] of vaults.entries()) {
    if (problems.length > 0 || error) vaults[index] = await tendVault(round, name);
  }
}

async function tendVault(round: Round, name: string): Promise<VaultState> {
  const { waybill, signal } = round;
  const found = { name, checkedAt: round.now, writable: false, problems: [] as string[] };
  try {
    const vault = await openVault(waybill, name);
    found.problems = problemsOf(round, await tendHead(round, vault));
    found.writable = await vault.isWritable();
    await vault.updateJournal({ signal });
    return { ...found, error: null };
  } catch (thrown) {
    signal.throwIfAborted();
    const { code, message } = problemOf(thrown);
    return { ...found, error: { code, message: withoutSecrets(message) } };
  }
}

/** A head whose only fault is a server that is away is left alone. */
async function tendHead(round: Round, vault: Vault): Promise<HeadHealth> {
  const { view, isDryRun, signal } = round;
  const step = (work: Promise<HeadHealth>): Promise<HeadHealth> => unlessAborted(work, signal);
  const checked = await step(vault.checkHead());
  const isFaulty = problemsOf(round, checked).length > 0;
  const isLeftAlone = isDryRun || (view.away.length > 0 && !isFaulty);
  const health = isLeftAlone ? checked : await step(vault.repairHead());
  if (isFaulty && (isDryRun || problemsOf(round, health).length === 0)) {
    round.totals.repairedHeads++;
  }
  if (isDryRun) return health;
  if (view.servers.every(({ storage }) => storage.traits.leaseMs === undefined)) return health;
  const { problems } = await step(vault.renewHead());
  return { ...health, problems: [...health.problems, ...problems] };
}

function problemsOf({ view }: Round, { problems }: HeadHealth): string[] {
  return problems
    .filter(({ server }) => view.away.every(({ id }) => id !== server))
    .slice(0, MAX_PROBLEMS)
    .map(({ server, message }) =>
      withoutSecrets(server === THE_VAULT ? message : `${server}: ${message}`),
    );
}
