import { readFileSync, readlinkSync } from 'node:fs';
import { hostname, uptime } from 'node:os';
import { systemClock } from '../base/clock.js';
import { systemCodeOf } from '../errors.js';

/** Tells whether the process behind an owner still runs. */
export interface Liveness {
  /** Identifies this process. It is stored, and other processes pass it to their `isAlive`. */
  readonly self: string;
  /**
   * Returns false only if the process, whose last heartbeat was at `seenAt`, has certainly ended.
   */
  isAlive(process: string, seenAt: number): boolean;
}

/** Checks liveness with the operating system. A process counts as alive if that is inconclusive. */
export function systemLiveness(): Liveness {
  const own = statusOf('self');
  const host = encodeURIComponent(hostname());
  const boot = orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim());
  // A pid and a start time mean something only within their namespaces.
  const namespaces = ['pid', 'time']
    .map((kind) => orEmpty(() => readlinkSync(`/proc/self/ns/${kind}`)))
    .join('');
  // A container may have been given its host's /proc, where its own pids are other processes.
  const started = own?.pid === process.pid ? own.started : '';
  return {
    self: [host, boot, namespaces, process.pid, started].join(' '),
    isAlive(other, seenAt) {
      const [itsHost, itsBoot, itsNamespaces, pidText, itsStart] = other.split(' ');
      if (itsBoot !== boot) {
        // Either this host has rebooted, or the other is a second machine of the same name.
        return itsHost !== host || seenAt >= systemClock.now() - uptime() * 1000;
      }
      const pid = Number(pidText);
      const sameHost = boot !== '' || itsHost === host;
      if (!sameHost || itsNamespaces !== namespaces || !(pid > 0)) return true;
      if (!exists(pid)) return false;
      const status = started && itsStart ? statusOf(pid) : undefined;
      return status === undefined || (status.started === itsStart && !status.ended);
    },
  };
}

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return systemCodeOf(error) !== 'ESRCH';
  }
}

function statusOf(pid: number | 'self') {
  const stat = orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  // The command's name, in brackets, may itself hold spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const state = fields[0];
  const started = fields[19];
  if (started === undefined) return undefined;
  return { pid: Number.parseInt(stat, 10), started, ended: state === 'Z' || state === 'X' };
}

/** Returns '' if a read fails. Only Linux has /proc, and parts of it may be hidden. */
function orEmpty(read: () => string): string {
  try {
    return read();
  } catch {
    return '';
  }
}
