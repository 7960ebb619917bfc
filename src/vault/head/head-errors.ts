import { WaybillError } from '../../errors.js';
import type { Head } from './head.js';
import type { Round } from './quorum.js';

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
  round: Round,
  { members }: Pick<Head, 'members'>,
  needed: number,
): WaybillError {
  const problem =
    `This needs ${needed} of the ${members.length} servers that keep the vault's head, and too ` +
    'few of them answered with one. Bring them back, or add them to this home.';
  return withServers('NO_QUORUM', problem, round);
}

export function rolledBackError(round: Round): WaybillError {
  const problem = 'The servers that answered have an older head than this home has committed.';
  return withServers('NO_QUORUM', `${problem} Bring the others back.`, round);
}

export function readOnlyError(name: string): WaybillError {
  return new WaybillError(
    'READ_ONLY',
    `Another home is the writer of the vault "${name}". To write from here, and to stop that ` +
      `home, run "waybill vault open ${name} --take-over".`,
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
