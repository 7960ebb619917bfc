import { Readable } from 'node:stream';
import { writeFileSync } from 'node:fs';
import { test } from 'vitest';
import { describeEntry, describeReplay, replayExport } from '../../src/postmortem/index.js';
import { content, Rig } from '../support/rig.js';
test('x', async () => {
  const rig = new Rig({servers: 4, terms:{needed:2,happy:3,total:4}});
  const w = rig.open();
  const { id } = await rig.put(content(100000), w);
  const out = await rig.run((async()=>{ const o=[]; for await (const e of w.history.log(id)) o.push(...describeEntry(e));
  o.push(...describeReplay(await w.history.replay(id,{without:'s1'}),{standing:true}));
  o.push(...describeReplay(await replayExport(Readable.from(w.history.export(id,{anonymize:true})))));return o})());
  console.log(out.join('\n'));
});
