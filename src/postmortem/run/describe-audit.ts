import { formatBytes, formatDuration, pluralize } from '../../base/format-text.js';
import type { AuditEvent, CountedEvent, RequestEvent } from '../../journal/runs/audit-entry.js';
import { onOneLine, plainText } from '../plain-text.js';

const UPLOAD_STATES: Readonly<Record<string, string>> = {
  begun: 'began',
  succeed: 'is on the servers',
  degraded: 'is on fewer servers than it could be',
  fail: 'failed',
  pause: 'paused',
  cancel: 'was cancelled',
};

/** Formats an entry of a run's audit as one line, which has no control characters. */
export function describeAuditEntry(entry: AuditEvent): string {
  const head = `${new Date(entry.time).toISOString()}  ${entry.type.padEnd(7)}  `;
  return head + plainText(textOf(entry));
}

function textOf(entry: AuditEvent): string {
  switch (entry.type) {
    case 'request':
      return describeRequest(entry);
    case 'counted':
      return describeCount(entry);
    case 'upload':
      return `${entry.upload} ${UPLOAD_STATES[entry.state] ?? entry.state}`;
    case 'vault': {
      const { event, storageIndex, server, message } = entry;
      return `${[event, storageIndex, server].filter(Boolean).join(' ')}: ${onOneLine(message)}`;
    }
  }
}

function describeRequest(event: RequestEvent): string {
  const { server, op, storageIndex, share, bytes, status, httpStatus, message, upload } = event;
  const request = [
    op,
    storageIndex,
    share !== undefined && `share ${share}`,
    bytes !== undefined && formatBytes(bytes),
    upload !== undefined && `for ${upload}`,
  ];
  const answer = [status, httpStatus, `in ${formatDuration(event.latencyMs)}`];
  const line = `${server}: ${request.filter(Boolean).join(' ')} → ${answer.filter(Boolean).join(' ')}`;
  return message === undefined ? line : `${line}: ${message}`;
}

function describeCount({ server, reads, inUploads, abandoned, failed }: CountedEvent): string {
  const parts = [
    ...Object.entries(reads).map(([op, count]) => `${count} × ${op}`),
    inUploads > 0 && `${pluralize(inUploads, 'request')} of uploads`,
    abandoned > 0 && `${abandoned} abandoned`,
    failed > 0 && pluralize(failed, 'more failure'),
  ];
  return `${server}: ${parts.filter(Boolean).join(', ')}`;
}
