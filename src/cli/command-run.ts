/* Each command is a run. This names it, and tells it how the command has ended. */
import type { Command } from 'commander';
import type { OwnRunOptions, RunNotes } from '../index.js';
import { EXIT, type ExitCode } from './exit-codes.js';

/** These are recorded even if they fail before their first request. */
const ALWAYS_RECORDED = [
  'put',
  'get',
  'rm',
  'undelete',
  'gc',
  'resume',
  'check',
  'repair',
  'renew',
  'serve restic',
];
const HEALTH_COMMANDS = ['check', 'repair'];
const RETRY = 'Run the same command again.';

export function runOptionsOf(command: Command): OwnRunOptions {
  const { parent } = command;
  const group = parent?.parent ? parent.name() : undefined;
  const kind = [group, command.name()].filter(Boolean).join(' ');
  const { all, as, label } = command.opts<{ all?: boolean; as?: string; label?: string }>();
  // The later operands of a subcommand are places, whose URLs can hold a secret.
  const operands = group ? command.args.slice(0, 1) : command.args;
  const words = [
    ...(label ? [label] : operands.map(shownOperand)),
    all && '--all',
    as && `as ${as}`,
  ];
  // The status of a vault asks its servers, but is no news to whoever lists the runs.
  return {
    kind,
    label: words.filter(Boolean).join(' '),
    hidden: kind === 'status',
    exclusive: true,
  };
}

export function isAlwaysRecorded(kind: string | undefined, code: ExitCode): boolean {
  return code !== EXIT.usage && ALWAYS_RECORDED.includes(kind ?? '');
}

export const STARTING_NOTES: RunNotes = { retry: RETRY };

export function notesOfExit(kind: string | undefined, code: ExitCode): RunNotes {
  if (code === EXIT.done) return { outcome: 'ok' };
  if (code === EXIT.interrupted) return { outcome: 'interrupted' };
  if (code !== EXIT.unhealthy || !HEALTH_COMMANDS.includes(kind ?? '')) {
    return {
      outcome: 'failed',
      effect: code === EXIT.someFailed ? 'Some of its files failed.' : null,
    };
  }
  const effect = 'Some files, or the head of a vault, are not healthy.';
  return kind === 'check'
    ? { outcome: 'degraded', effect, needsRepair: true }
    : { outcome: 'failed', effect };
}

function shownOperand(operand: string): string {
  if (/URI(:|%3A)/i.test(operand)) return '(a cap)';
  return operand.includes('://') ? '(a URL)' : operand;
}
