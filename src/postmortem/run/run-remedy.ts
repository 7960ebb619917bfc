import { nameStep } from '../../base/audience.js';
import { formatList } from '../../base/format-text.js';
import { culpritsOf, serversOf, type Culprit, type CulpritGroup } from './culprits.js';
import type { LaterRuns } from './later-runs.js';
import type { Run, RunFacts } from './run.js';

type Advice = Pick<Run, 'remedy' | 'settledBy'>;

/** Something to do once the servers are back. Without a text, their return is all that it takes. */
interface Step {
  readonly text: string | null;
  /** The later run that has done it. */
  readonly doneBy: string | undefined;
}

/** One remedy for a whole run. It leaves out what later runs show to have been done. */
export function remedyOfRun(run: RunFacts, later: LaterRuns): Advice {
  if (run.outcome === 'ok' || run.outcome === 'running') return { remedy: null, settledBy: null };
  const steps = stepsOf(run, later);
  const left = steps.filter(({ doneBy }) => doneBy === undefined);
  if (steps.length > 0 && left.length === 0) {
    return { remedy: null, settledBy: steps[0]?.doneBy ?? null };
  }
  const fixes = culpritsOf(run).flatMap((group) => {
    const servers = group.culprits
      .filter((culprit) => !hasRecovered(culprit) && !later.returnOf(culprit.tally.server, run))
      .map(({ tally }) => tally.server);
    return servers.length > 0 ? [fixOf(group, formatList(servers))] : [];
  });
  const sentences = left.flatMap(({ text }) => text ?? []);
  const all = [
    ...fixes,
    ...sentences.map((text, index) =>
      fixes.length + index > 0 ? `Then ${lowerFirst(text)}` : text,
    ),
  ];
  return { remedy: all.join(' ') || null, settledBy: null };
}

function stepsOf(run: RunFacts, later: LaterRuns): Step[] {
  const { outcome, retry, nextStep, needsRepair, uploads, vaults } = run;
  const repair = { text: `Run ${repairStepOf(vaults)}.`, doneBy: later.repairOf(run) };
  if (outcome !== 'degraded') {
    const again = { text: retry ?? 'Run it again.', doneBy: later.repeatOf(run) };
    // The next run may build on what this one stored.
    return uploads.degraded > 0 && uploads.stored > 0 ? [again, repair] : [again];
  }
  const repeat = later.repeatOf(run, { isWell: true });
  const steps = [
    ...(needsRepair ? [repair] : []),
    ...(nextStep === null ? [] : [{ text: nextStep, doneBy: repeat }]),
  ];
  return steps.length > 0 ? steps : [{ text: null, doneBy: repeat ?? returnOfAll(run, later) }];
}

/** A run that has had an answer from one of the servers that this one lacked, once all are back. */
function returnOfAll(run: RunFacts, later: LaterRuns): string | undefined {
  const returns = culpritsOf(run)
    .flatMap(serversOf)
    .map((server) => later.returnOf(server, run));
  return returns.includes(undefined) ? undefined : returns[0];
}

/** It answered again before the run ended. A full server answers all along. */
function hasRecovered({ problem: { condition, count, isOpen } }: Culprit): boolean {
  return count > 0 && !isOpen && (condition === 'unreachable' || condition === 'refusing');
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

function repairStepOf([vault, ...others]: readonly string[]): string {
  return vault === undefined || others.length > 0
    ? nameStep('repair --all', 'health.repairAll()')
    : nameStep(`repair ${vault}:`, `repair() on the vault "${vault}"`);
}

function lowerFirst(sentence: string): string {
  return sentence.charAt(0).toLowerCase() + sentence.slice(1);
}
