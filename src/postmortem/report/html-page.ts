import { createHash } from 'node:crypto';
import { markup, trustedCode, type Markup } from './markup.js';
import { PAGE_SCRIPT, PAGE_STYLE } from './page.generated.js';

/** A whole HTML document. Its security policy blocks all fetches, and all scripts but the report's. */
export function htmlPage(title: string, body: Markup): string {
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
<title>${title} · Waybill</title>
<style>${trustedCode(PAGE_STYLE)}</style>
</head>
<body>
${body}
</body>
</html>
`.toString();
}

function hashOf(source: string): string {
  return `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
}
