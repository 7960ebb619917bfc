import { expect, test } from 'vitest';
import { describeEntry, describeReplay } from '../../src/postmortem/index.js';
import { HOSTILE, hostileUpload } from './uploads.js';

const OBEYED = /[\p{Cc}\u202e]/u;

test("a file's name, a server's name and its words stay text", async () => {
  const upload = await hostileUpload();
  const { cause, remedy } = await upload.explain();
  const refusal = await upload.replay({ without: `y${HOSTILE}` }).catch((error) => error.message);
  const printed = {
    log: (await upload.log()).flatMap(describeEntry),
    replay: describeReplay(await upload.replay({ without: `x${HOSTILE}` }), { standing: true }),
    why: [cause, remedy],
    refusal: [refusal],
    export: (await upload.export()).split('\n'),
    report: (await upload.report()).split(/[\n\t]/),
  };
  for (const [name, lines] of Object.entries(printed)) {
    expect(lines.join(''), name).toContain('\\u001b[2J');
    expect(lines.join(''), name).not.toMatch(OBEYED);
  }
  const html = printed.report.join('');
  expect(html).not.toMatch(/<img|<!--/);
  expect(html.match(/<\/script|<\/title/g)).toEqual(['</title', '</script', '</script']);
});
