import { createHash } from 'node:crypto';
import type { PlacementPolicy } from '../../placement/layout.js';
import type { Recording } from '../recording.js';
import { boardSection, momentSection, serverSection } from './detail-sections.js';
import { embeddedJson, markup, ownCode } from './markup.js';
import { PAGE_SCRIPT, PAGE_STYLE } from './page.generated.js';
import { readStory } from './timeline.js';
import { headlineOf, verdictSection } from './verdict-section.js';

/**
 * Renders the report as one HTML document. Its security policy blocks all fetches and other
 * scripts.
 */
export async function writeReport(recording: Recording, policy?: PlacementPolicy): Promise<string> {
  const story = await readStory(recording, policy);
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
<title>${headlineOf(story).title}: ${story.request?.label ?? story.id} · Waybill</title>
<style>${ownCode(PAGE_STYLE)}</style>
</head>
<body>
${verdictSection(story)}
<main>
${boardSection(story)}
${momentSection(story)}
${serverSection(story)}
</main>
<script type="application/json" id="data">${embeddedJson(story.data)}</script>
<script>${ownCode(PAGE_SCRIPT)}</script>
</body>
</html>
`.toString();
}

function hashOf(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}
