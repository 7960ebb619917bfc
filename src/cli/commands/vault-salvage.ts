import { formatList, pluralize } from '../../base/format-text.js';
import { openVault, type SalvageResult } from '../../vault/index.js';
import { EXIT, type ExitCode } from '../exit-codes.js';
import { toned, type Line } from '../print/text.js';
import type { Session } from '../session.js';
import { pacingOf, type PacingFlags } from '../shared-options.js';

export async function salvage(
  session: Session,
  name: string,
  flags: PacingFlags & { readonly dryRun?: boolean },
): Promise<ExitCode> {
  const { output, signal } = session;
  const { dryRun = false } = flags;
  session.requireHome();
  const vault = await openVault(await session.open(pacingOf(flags)), name);
  const progress = { verb: 'Salvaging', subject: name, fraction: null };
  const result = await output.progress.during(vault.salvage({ dryRun, signal }), () => progress);
  output.result({ name, dryRun, ...result }, ...resultLines(name, result, dryRun));
  if (result.missedServers.length > 0) {
    output.warn(`${formatList(result.missedServers)} did not answer, and may have more.`);
  }
  if (!dryRun) output.note(`This home is now the writer. Next: waybill repair ${name}:`);
  return EXIT.done;
}

function resultLines(vault: string, result: SalvageResult, dryRun: boolean): Line[] {
  const { keptNames, lostNames, damagedNames, histories, catalogueIncomplete } = result;
  const joined = histories > 1 ? `, from ${histories} histories` : '';
  const lines: Line[] = [
    [
      toned('good', dryRun ? 'Would keep ' : 'Kept '),
      `${pluralize(keptNames.length, 'name')}${joined}.`,
    ],
    ...lostNames.map((name) => [toned('bad', '  lost: '), name]),
    ...damagedNames.map((name) => [toned('warn', '  lacks some files: '), name]),
  ];
  if (histories > 1) {
    lines.push(
      `Where they differ, the later version is current. "waybill ls --versions ${vault}:" shows the other.`,
    );
  }
  if (lostNames.length > 0) {
    lines.push(
      'Lost names are hidden, and what is left of them is kept. A later salvage tries them again, and "waybill rm" gives one up.',
    );
  }
  if (catalogueIncomplete) {
    lines.push(
      toned(
        'warn',
        'A part of the catalogue is unreadable. The names that only it had are unknown.',
      ),
    );
  }
  return lines;
}
