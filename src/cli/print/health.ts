import { shareRuns } from '../../base/format-text.js';
import type { FileHealth, RemovalVerdict } from '../../index.js';
import { byServer } from './problem.js';
import { table, toned, type Line, type Span } from './text.js';

/** The library's verdict, with its first word in colour. */
export function verdictLine({ message, healthy, recoverable }: FileHealth): Line {
  const end = message.indexOf(':') + 1;
  const tone = healthy ? 'good' : recoverable ? 'warn' : 'bad';
  return [toned(tone, message.slice(0, end)), message.slice(end)];
}

/** A row for each server that holds a share or is in trouble. */
export function holdingLines(health: FileHealth): Line[] {
  const { holdings, corrupt, unreadable, unreachable } = health;
  const troubles = [
    ...corrupt.map(({ server, share, part }) => ({
      server,
      text: `share ${share} is corrupt (${part})`,
    })),
    ...unreadable.map(({ server, share, message }) => ({
      server,
      text: `share ${share}: ${message}`,
    })),
    ...unreachable.map(({ server, message }) => ({ server, text: message })),
    ...holdings
      .filter(({ draining }) => draining)
      .map(({ id }) => ({ server: id, text: 'draining' })),
  ];
  const ids = new Set([...holdings.map(({ id }) => id), ...troubles.map(({ server }) => server)]);
  const rows = byServer([...ids].map((server) => ({ server }))).map(({ server }): Span[] => {
    const shares = holdings.find(({ id }) => id === server)?.shares ?? [];
    const texts = troubles.filter((one) => one.server === server).map(({ text }) => text);
    return [server, shareRuns(shares) || '-', toned('warn', texts.join('; '))];
  });
  return rows.length > 0 ? ['', ...table(rows, { head: ['SERVER', 'HOLDS'], indent: '  ' })] : [];
}

export function removalLine({ safe, message }: RemovalVerdict): Line {
  return safe ? toned('good', message) : message;
}
