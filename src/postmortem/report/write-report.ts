import type { PlacementPolicy } from '../../placement/layout.js';
import type { Recording } from '../recording.js';
import { buildReport } from './build-report.js';
import { keyEventSection, serverSection, timelineSection } from './detail-sections.js';
import { htmlPage } from './html-page.js';
import { embeddedJson, markup, trustedCode } from './markup.js';
import { PAGE_SCRIPT } from './page.generated.js';
import { headlineOf, verdictSection } from './verdict-section.js';

/** Renders the report of an upload as one HTML document. */
export async function writeReport(recording: Recording, policy?: PlacementPolicy): Promise<string> {
  const report = await buildReport(recording, policy);
  const body = markup`${verdictSection(report)}
<main>
${timelineSection(report)}
${keyEventSection(report)}
${serverSection(report)}
</main>
<script type="application/json" id="data">${embeddedJson(report.data)}</script>
<script>${trustedCode(PAGE_SCRIPT)}</script>`;
  return htmlPage(`${headlineOf(report).title}: ${report.request?.label ?? report.id}`, body);
}
