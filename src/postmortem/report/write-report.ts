import { createHash } from 'node:crypto';
import type { PlacementPolicy } from '../../placement/layout.js';
import type { Recording } from '../recording.js';
import { timelineSection, keyEventSection, serverSection } from './detail-sections.js';
import { embeddedJson, markup, trustedCode } from './markup.js';
import { PAGE_SCRIPT, PAGE_STYLE } from './page.generated.js';
import { buildReport } from './build-report.js';
import { headlineOf, verdictSection } from './verdict-section.js';

/**
 * Renders the report as one HTML document. Its security policy blocks all fetches and other
 * scripts.
 */
export async function writeReport(recording: Recording, policy?: PlacementPolicy): Promise<string> {
  const report = await buildReport(recording, policy);
  const security = [
    "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:",
    `script-src ${hashOf(PAGE_SCRIPT)}; style-src ${hashOf(PAGE_STYLE)}`,
  ].join('; ');
  return markup`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${security}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>${headlineOf(report).title}: ${report.request?.label ?? report.id} · Waybill</title>
<style>${trustedCode(PAGE_STYLE)}</style>
</head>
<body>
${verdictSection(report)}
<main>
${timelineSection(report)}
${keyEventSection(report)}
${serverSection(report)}
</main>
<script type="application/json" id="data">${embeddedJson(report.data)}</script>
<script>${trustedCode(PAGE_SCRIPT)}</script>
</body>
</html>
`.toString();
}

function hashOf(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}
