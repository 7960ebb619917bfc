import type { HealthReport, HealthVerdict, ServerHealth, VaultHealth } from './health-report.js';

type Labels = Readonly<Record<string, string>>;
/** A sample without a value is left out. */
type Sample = readonly [labels: Labels, value: number | null];

const VERDICTS: readonly HealthVerdict[] = ['safe', 'degraded', 'lost', 'unknown'];

/** A report in Prometheus's text format, for a `/metrics` route or the textfile collector. */
export function formatMetrics(report: HealthReport): string {
  const ofHome = (value: number | null): Sample[] => [[{}, value]];
  const ofServers = (valueOf: (server: ServerHealth) => number | null): Sample[] =>
    report.servers.map((server) => [{ server: server.id }, valueOf(server)]);
  const ofVaults = (valueOf: (vault: VaultHealth) => number): Sample[] =>
    report.vaults.map((vault) => [{ vault: vault.name }, valueOf(vault)]);
  const warnings = report.problems.filter(({ level }) => level === 'warning');
  return [
    gauge(
      'verdict',
      'Is 1 for the present verdict, and 0 for the others.',
      VERDICTS.map((verdict) => [{ verdict }, Number(verdict === report.verdict)]),
    ),
    gauge(
      'tolerable_losses',
      'How many more servers can be lost. It is -1 if something cannot be restored.',
      ofHome(report.tolerableLosses),
    ),
    gauge('warnings', 'Problems that leave the stored data safe.', ofHome(warnings.length)),
    gauge('files', 'Stored files.', ofHome(report.files)),
    gauge('degraded_files', 'Files with too little redundancy.', ofHome(report.degradedFiles)),
    gauge(
      'unreachable_files',
      'Files that need an absent server.',
      ofHome(report.unreachableFiles),
    ),
    gauge('lost_files', 'Files that cannot be restored.', ofHome(report.lostFiles)),
    gauge('report_timestamp_seconds', 'When this was written.', ofHome(seconds(report.time))),
    gauge(
      'last_maintenance_timestamp_seconds',
      'When maintenance last ran, or 0.',
      ofHome(seconds(report.maintainedAt ?? 0)),
    ),
    gauge(
      'server_up',
      'Is 0 while the server is away.',
      ofServers(({ state }) => (state === 'unknown' ? null : Number(state !== 'away'))),
    ),
    gauge(
      'server_stored_bytes',
      'The size of the shares on the server.',
      ofServers(({ storedBytes }) => storedBytes),
    ),
    gauge(
      'server_free_bytes',
      'The room that the server last reported.',
      ofServers(({ freeBytes }) => freeBytes),
    ),
    gauge(
      'server_verified_bytes',
      'The size of the shares that were read back within the scrub period.',
      ofServers(({ verifiedBytes }) => verifiedBytes),
    ),
    gauge(
      'server_last_verified_timestamp_seconds',
      'When a share of the server was last read back.',
      ofServers(({ lastVerifiedAt }) => seconds(lastVerifiedAt)),
    ),
    gauge(
      'vault_safe',
      'Is 1 if the verdict on the vault is safe.',
      ofVaults(({ verdict }) => Number(verdict === 'safe')),
    ),
    gauge(
      'vault_tolerable_losses',
      'How many more servers the vault can lose.',
      ofVaults(({ tolerableLosses }) => tolerableLosses),
    ),
  ].join('');
}

function gauge(name: string, help: string, samples: readonly Sample[]): string {
  const metric = `waybill_${name}`;
  const lines = samples.flatMap(([labels, value]) =>
    value === null ? [] : [`${metric}${formatLabels(labels)} ${value}\n`],
  );
  if (lines.length === 0) return '';
  return `# HELP ${metric} ${help}\n# TYPE ${metric} gauge\n${lines.join('')}`;
}

function formatLabels(labels: Labels): string {
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${value.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"`,
  );
  return pairs.length > 0 ? `{${pairs.join(',')}}` : '';
}

function seconds(time: number | null): number | null {
  return time === null ? null : Math.floor(time / 1000);
}
