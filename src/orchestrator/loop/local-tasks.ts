import { WaybillError } from '../../errors.js';
import { toBase32 } from '../../format/base32.js';
import type { UploadContext } from '../../machine/context.js';
import type { BatchState, Planned, Prepared, RankedServer } from '../../machine/events.js';
import { placementInput } from '../../machine/layouts.js';
import type { VerifyDepth } from '../../machine/requests.js';
import { decide, defaultPolicy } from '../../placement/decide.js';
import type { PlacementInput, PlacementPolicy } from '../../placement/layout.js';
import type { Preparation } from '../jobs/job.js';
import type { Services } from '../services.js';
import type { ServerStatusCache } from './server-status-cache.js';

/** The `prepared` event: the file, and today's grid in its order. */
export function preparedEvent(
  { grid }: Services,
  { size, storageIndex, shareBytes }: Preparation,
  statuses: Pick<ServerStatusCache, 'recall'> | undefined,
  verify: VerifyDepth,
): Prepared {
  if (!storageIndex) return { type: 'prepared', size, storageIndex, shareBytes, servers: [] };
  grid.requireServers();
  const servers = grid.order(storageIndex).map((server): RankedServer => {
    const { id, zone, preferred, draining } = server;
    const { kind, leaseMs, partialIdleMs } = server.storage.traits;
    return {
      id,
      kind,
      ...(zone !== undefined && { zone }),
      ...(preferred && { preferred }),
      ...(draining && { draining }),
      ...(leaseMs !== undefined && { leaseMs }),
      ...(partialIdleMs !== undefined && { partialIdleMs }),
      ...statuses?.recall(id, shareBytes),
    };
  });
  return {
    type: 'prepared',
    size,
    storageIndex: toBase32(storageIndex),
    shareBytes,
    servers,
    verify,
  };
}

/** The `planned` event: what the engine was given, and what it decided. */
export function plannedEvent(
  services: Services,
  context: UploadContext,
  batch?: BatchState,
): Planned {
  const policy = policyNamed(context.terms.policy, services.policy);
  const input = placementInput(context);
  const decision = decide(input, policy);
  const needsDiscard = decision.shortfall !== null && discardWouldHelp(context, input, policy);
  return {
    type: 'planned',
    policy: { name: policy.name, version: policy.version },
    input,
    decision,
    jitter: Math.floor(services.clock.random() * 1000) / 1000,
    ...(batch && { batch }),
    ...(needsDiscard && { needsDiscard }),
  };
}

/** Whether an upload would have a good plan if the servers no longer held its corrupt shares. */
function discardWouldHelp(
  { goal, corrupt }: UploadContext,
  input: PlacementInput,
  policy: PlacementPolicy,
): boolean {
  const removable = corrupt.filter(({ reported }) => !reported);
  if (goal !== 'upload' || removable.length === 0) return false;
  const servers = input.servers.map((server) => ({
    ...server,
    barred: server.barred?.filter(
      (share) => !removable.some((bad) => bad.server === server.id && bad.share === share),
    ),
  }));
  return decide({ ...input, servers }, policy).shortfall === null;
}

function policyNamed(name: string | undefined, own: PlacementPolicy | undefined): PlacementPolicy {
  if (name === undefined) return defaultPolicy;
  if (own?.name === name) return own;
  throw new WaybillError(
    'NOT_REGISTERED',
    `This upload is placed by the policy ${JSON.stringify(name)}. Resume it from a program that ` +
      'passes that policy to openWaybill.',
  );
}
