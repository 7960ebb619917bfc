import { nameStep } from '../../base/audience.js';
import { formatList } from '../../base/format-text.js';
import { culpritsOf, serversOf, type CulpritGroup } from './culprits.js';
import type { LaterRuns } from './later-runs.js';
import type { Run, RunFacts } from './run.js';

type Advice = Pick<Run, 'remedy' | 'settledBy'>;

/** One remedy for a whole run. It leaves out what later runs show to have been done. */
export function remedyOfRun(run: RunFacts, later: LaterRuns): Advice {
  if (run.outcome === 'ok' || run.outcome === 'running') return { remedy: null, settledBy: null };
  const settledBy = settlementOf(run, later);
  if (settledBy !== undefined) return { remedy: null, settledBy };
  const fixes = culpritsOf(run).flatMap((group) => {
    const servers = serversOf(group).filter((server) => !later.returnOf(server, run));
    return servers.length > 0 ? [fixOf(group, formatList(servers))] : [];
  });
  const last = lastStepOf(run);
  const then = last !== null && fixes.length > 0 ? `Then ${lowerFirst(last)}` : last;
  return { remedy: [...fixes, then].filter(Boolean).join(' ') || null, settledBy: null };
}

function settlementOf(run: RunFacts, later: LaterRuns): string | undefined {
  if (run.outcome !== 'degraded') return later.repeatOf(run);
  if (run.needsRepair) return later.repairOf(run);
  const repeat = later.repeatOf(run, { isWell: true });
  if (repeat !== undefined || run.nextStep !== null) return repeat;
  const returns = culpritsOf(run)
    .flatMap(serversOf)
    .map((server) => later.returnOf(server, run));
  return returns.includes(undefined) ? undefined : returns[0];
}

function fixOf({ condition }: CulpritGroup, servers: string): string {
  switch (condition) {
    case 'unreachable':
    case 'silent':
      return `Bring ${servers} back.`;
    case 'refusing':
      return `Check the login, the key and the permissions of ${servers}.`;
    case 'full':
      return `Make room on ${servers}, or add a server.`;
    case 'slow':
      return `Check the link to ${servers}.`;
    case 'unreadable':
      return `Check the disk of ${servers}.`;
  }
}

function lastStepOf({ outcome, retry, nextStep, needsRepair, vaults }: RunFacts): string | null {
  if (outcome !== 'degraded') return retry ?? 'Run it again.';
  const repair = needsRepair ? `Run ${repairStepOf(vaults)}.` : null;
  return [repair, nextStep].filter(Boolean).join(' ') || null;
}

function repairStepOf([vault, ...others]: readonly string[]): string {
  return vault === undefined || others.length > 0
    ? nameStep('repair --all', 'health.repairAll()')
    : nameStep(`repair ${vault}:`, `repair() on the vault "${vault}"`);
}

function lowerFirst(sentence: string): string {
  return sentence.charAt(0).toLowerCase() + sentence.slice(1);
}
