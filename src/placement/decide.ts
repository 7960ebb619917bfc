import { messageOf, WaybillError } from '../errors.js';
import { isShareOf } from './check-input.js';
import { DraftPlan } from './draft-plan.js';
import type { Decision, Placement, PlacementInput, PlacementPolicy } from './layout.js';
import { planPlacement } from './plan-placement.js';
import { afterUploads, judge } from './verdict.js';

/** The built-in engine. Raise its version whenever any plan would change. */
export const defaultPolicy: PlacementPolicy = {
  name: 'waybill',
  version: '1',
  plan: planPlacement,
};

/**
 * Runs a policy, validates its plan, and computes the verdict. The policy's own claims are ignored.
 */
export function decide(input: PlacementInput, policy: PlacementPolicy): Decision {
  const uploads =
    policy === defaultPolicy ? policy.plan(input).uploads : runCustomPolicy(input, policy);
  return { uploads, ...judge(afterUploads(input, uploads)) };
}

function runCustomPolicy(input: PlacementInput, policy: PlacementPolicy): Placement[] {
  const refuse = (problem: string, cause?: unknown): WaybillError => {
    const name = `${JSON.stringify(policy.name)} ${policy.version}`;
    return new WaybillError('INVALID_PLAN', `The placement policy ${name} ${problem}.`, { cause });
  };
  let plan: unknown;
  try {
    // The policy gets a copy, because the original input is recorded in the journal.
    plan = policy.plan(structuredClone(input));
  } catch (error) {
    throw refuse(`threw: ${messageOf(error)}`, error);
  }
  const uploads = fieldOf(plan, 'uploads');
  if (!Array.isArray(uploads)) throw refuse('must return { uploads: [{ server, share }] } at once');

  const draft = new DraftPlan(input);
  return Array.from(uploads, (upload: unknown) => {
    const serverId = fieldOf(upload, 'server');
    const share = fieldOf(upload, 'share');
    const server = draft.servers.find(({ id }) => id === serverId);
    const named = `server ${JSON.stringify(String(serverId))}`;
    if (!server) throw refuse(`chose ${named}, which is draining or was not offered`);
    if (!isShareOf(input.total, share)) throw refuse(`gave ${named} a share that the file lacks`);
    if (server.shares.includes(share)) throw refuse(`gave ${named} share ${share}, which it has`);
    if (draft.capacity(server) === 0) throw refuse(`took ${named} above maxSharesPerServer`);
    if (!draft.allows(server, share)) {
      throw refuse(`gave ${named} share ${share}, which it refuses`);
    }
    draft.assign({ server, share });
    return { server: server.id, share };
  });
}

function fieldOf(value: unknown, key: string): unknown {
  return typeof value === 'object' && value !== null ? Reflect.get(value, key) : undefined;
}
