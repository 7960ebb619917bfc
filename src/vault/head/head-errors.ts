import { nameStep } from '../../base/audience.js';
import { formatList } from '../../base/format-text.js';
import { WaybillError } from '../../errors.js';
import type { Head, StoredHead } from './head.js';
import { holds, writeQuorum, type Round } from './quorum.js';

/** Why a round found no head at all. */
export function noHeadError(round: Round): WaybillError {
  if (round.replies.some(({ records }) => [...records.values()].includes(null))) {
    const problem = "Every copy of this vault's head that was found is damaged or forged.";
    return withServers('VAULT_DAMAGED', `${problem} Bring its other servers back.`, round);
  }
  if (round.failures.length > 0) {
    const problem = 'No server that answered has this vault, and others did not answer.';
    return withServers('NO_QUORUM', problem, round);
  }
  return new WaybillError(
    'NOT_FOUND',
    'The recovery key is well formed, but none of these servers has its vault. Check that this ' +
      "home has the vault's servers, and that the key is the right vault's.",
  );
}

export function noQuorumError(
  vault: string,
  round: Round,
  { members }: Pick<Head, 'members'>,
  quorumOf: (members: number) => number,
): WaybillError {
  const problem =
    `This needs ${quorumOf(members.length)} of the ${members.length} servers that keep the ` +
    "vault's head, and too few of them answered with one.";
  const remedy = round.failures.some(({ isFull }) => isFull)
    ? `Free 1 MiB on each that is full, and then remove names and run ${nameStep('gc', 'vault.gc()')}.`
    : 'Bring them back, or add them to this home. If they are lost for good, take them out with ' +
      `${takingOutSteps()}, and run ${salvageCommand(vault)}.`;
  return withServers('NO_QUORUM', `${problem} ${remedy}`, round);
}

/** A new line needs a majority of this home's own servers. */
export function tooFewServersError(round: Round, servers: number): WaybillError {
  const problem =
    `This needs ${writeQuorum(servers)} of this home's ${servers} servers, and too few of them ` +
    'answered. Bring them back. If they are lost for good, take them out with ' +
    `${takingOutSteps()}, and run this again.`;
  return withServers('NO_QUORUM', problem, { ...round, replies: [] });
}

export function rolledBackError(vault: string, round: Round): WaybillError {
  const problem =
    'The servers that answered have an older head than this home has committed or read. Bring the ' +
    `others back. If the newer head is lost for good, run ${salvageCommand(vault)}, or in a ` +
    `read-only home ${nameStep(`vault open ${vault} --accept-rollback`, 'openVault() with "acceptRollback"')}.`;
  return withServers('NO_QUORUM', problem, round);
}

export function forkedError(
  vault: string,
  { replies }: Round,
  tips: readonly StoredHead[],
): WaybillError {
  const problem =
    `The vault has ${tips.length} histories, because it was forced or salvaged while some of its ` +
    `servers were away. All are kept. Run ${salvageCommand(vault)} to join them.`;
  const lines = tips.map((tip) => {
    const holders = replies.filter((reply) => holds(reply, tip));
    const ids = holders.map(({ server }) => server.id).sort();
    return `${formatList(ids)}: version ${tip.head.version}.`;
  });
  return new WaybillError('VAULT_FORKED', [problem, ...lines].join('\n  '));
}

export function salvageCommand(vault: string): string {
  return nameStep(`vault salvage ${vault}`, 'vault.salvage()');
}

function takingOutSteps(): string {
  return `${nameStep('server replace', 'replaceServer()')} or ${nameStep('server remove', 'removeServer()')}`;
}

export function readOnlyError(name: string): WaybillError {
  return new WaybillError(
    'READ_ONLY',
    `Another home is the writer of the vault "${name}". To write from here, and to stop that ` +
      `home, run ${nameStep(`vault open ${name} --take-over`, 'openVault() with "takeOver"')}.`,
  );
}

function withServers(code: WaybillError['code'], problem: string, round: Round): WaybillError {
  const headless = round.replies.flatMap(({ server, records }) => {
    const held = [...records.values()];
    if (held.some((record) => record?.head)) return [];
    return [`${server.id}: its head is ${held.includes(null) ? 'damaged or forged' : 'missing'}.`];
  });
  const failed = round.failures.map(({ server, message }) => `${server}: ${message}`);
  return new WaybillError(code, [problem, ...[...headless, ...failed].sort()].join('\n  '));
}
