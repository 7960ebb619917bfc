import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { toBase32 } from '../../src/format/base32.js';
import { getTree, putTree } from '../../src/tree/index.js';
import { countReads } from '../support/count-reads.js';
import { RealTimeFixture } from '../support/real-time-fixture.js';

export const MIB = 2 ** 20;
export const BOTH_WAYS = [
  { way: 'plain', pack: false },
  { way: 'packed', pack: true },
];
export const IS_ROOT = process.geteuid() === 0;

/** Stores `in`, and restores it as another machine would: with no journal and no secret. */
export class TreeFixture extends RealTimeFixture {
  #waybill;

  async waybill() {
    return (this.#waybill ??= await this.open());
  }

  async store(options = {}) {
    return putTree(await this.waybill(), this.at('in'), options);
  }

  /** A new Waybill, which has nothing cached. `meter.bytes` counts what it fetches. */
  async stranger() {
    const meter = { bytes: 0 };
    const servers = countReads(this.servers, meter);
    return { meter, waybill: await this.open({ journal: undefined, secrets: undefined, servers }) };
  }

  async restore(tree, options = {}, out = 'out') {
    const { waybill, meter } = await this.stranger();
    const result = await getTree(waybill, tree, this.at(out), options);
    return { ...result, fetchedBytes: meter.bytes };
  }

  stat(path) {
    return fs.lstatSync(this.at(path));
  }

  names(path = 'out') {
    return fs.readdirSync(this.at(path), { recursive: true }).sort();
  }

  /** Changes a byte of a file, and keeps its size and time. */
  damage(path, position = 0) {
    const { mtimeNs } = fs.statSync(this.at(path), { bigint: true });
    const bytes = fs.readFileSync(this.at(path));
    bytes[position] ^= 1;
    fs.writeFileSync(this.at(path), bytes);
    fs.utimesSync(this.at(path), 0, Number(mtimeNs / 1000n) / 1e6 + 0.5e-6);
  }

  /** Permissions do not hold root back. */
  async asOrdinaryUser(work) {
    if (!IS_ROOT) return work();
    execFileSync('chown', ['-R', '65534', this.root]);
    process.seteuid(65534);
    try {
      return await work();
    } finally {
      process.seteuid(0);
    }
  }
}

export const literal = (text) => `URI:LIT:${toBase32(Buffer.from(text))}`;

/** A directory in its own cap, from `[name, cap, metadata]`. It is packed here, by hand. */
export function inline(entries) {
  const netstring = (text) => `${Buffer.byteLength(text)}:${text},`;
  const fields = ([name, cap, metadata = {}]) => [name, cap, '', JSON.stringify(metadata)];
  const text = entries.map((entry) => netstring(fields(entry).map(netstring).join(''))).join('');
  return `URI:DIR2-LIT:${toBase32(Buffer.from(text))}`;
}
