import { Option, type Command } from 'commander';
import { formatMetrics } from '../../maintenance/verdict/metrics.js';
import { readHealth } from '../../maintenance/verdict/read-health.js';
import { badUsage, examples, parsePath, STANDARD_STREAM } from '../arguments.js';
import type { ExitCode } from '../exit-codes.js';
import { exitCodeOfVerdict, gridLines, verdictLines } from '../print/health-report.js';
import type { Session } from '../session.js';
import { writeDocument } from '../write-document.js';

interface Flags {
  readonly prometheus?: boolean;
  readonly html?: string;
}

export function define(command: Command, session: Session): void {
  command
    .description(
      'Say whether the data is safe, by all that maintenance and the other runs have found. It asks no ' +
        'server. It exits 0 for "safe", and 4 for "degraded", "lost" or "unknown".',
    )
    .addOption(new Option('--prometheus', "print metrics in Prometheus's format").conflicts('html'))
    .option('--html <file>', 'also write it as one page, which needs no network', parsePath)
    .addHelpText('after', examples('waybill health', 'waybill health --html health.html'))
    .action(session.action(health));
}

async function health(session: Session, { prometheus, html }: Flags): Promise<ExitCode> {
  const { output } = session;
  if (prometheus && output.isJson) throw badUsage('Give --prometheus or --json, and not both.');
  session.requireHome();
  const waybill = await session.open();
  const report = await readHealth(waybill);
  if (prometheus) {
    await output.writeData([formatMetrics(report)]);
    return exitCodeOfVerdict(report);
  }
  if (html === STANDARD_STREAM) output.reserveForData();
  if (html !== undefined) {
    const { formatHealthPage } = await import('../../maintenance/verdict/health-page.js');
    await writeDocument(session, html, [await formatHealthPage(waybill, report)]);
  }
  const verdict = verdictLines(report, { problems: 20, names: 20 });
  output.result(report, ...verdict, '', ...gridLines(report));
  return exitCodeOfVerdict(report);
}
