import { formatDuration, pluralize } from '../../base/format-text.js';
import type { AuditEntry, ServerEvent } from '../../index.js';
import { describeAuditEntry } from '../../postmortem/index.js';
import { toned, type Line, type Span } from './text.js';
import { localTime } from './times.js';

export function auditLine(entry: AuditEntry): Line {
  const isTrouble = entry.type === 'request' && entry.status !== 'ok';
  return isTrouble ? toned('warn', describeAuditEntry(entry)) : describeAuditEntry(entry);
}

export function serverEventLine(event: ServerEvent): Line {
  return [`${localTime(event.time)}  `, toned('faint', `${event.run ?? '-'}  `), storyOf(event)];
}

function storyOf(event: ServerEvent): Span {
  switch (event.type) {
    case 'away':
      return toned('bad', 'went away');
    case 'back':
      return toned('good', `came back, ${formatDuration(event.awayMs)} after it was first missed`);
    case 'answered':
      return `answered ${pluralize(event.count, 'request')}`;
    case 'failed': {
      const span =
        event.count > 1 ? ` in ${formatDuration(Math.max(0, event.until - event.time))}` : '';
      return toned('warn', `failed ${pluralize(event.count, 'request')}${span}: ${event.message}`);
    }
  }
}
