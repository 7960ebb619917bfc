/* Knows what the servers hold and what was done to it. It shares no code with the product. */
import { createHash } from 'node:crypto';
import { bitsIn, happinessOf, maskOf } from '../../placement/oracle.js';

const BASE32 = 'abcdefghijklmnopqrstuvwxyz234567';
/** A share's first block follows a header of this length, and has at least 28 bytes here. */
const HEADER_BYTES = 36;
const MIN_BLOCK_BYTES = 28;

/** The storage index of a cap or of its pack, or null if the cap holds its content. */
export function storageIndexOf(cap) {
  const [, kind, key] = cap.replace(/PACK:\w+:\d+:\d+/, 'CHK').split(':');
  if (kind.endsWith('LIT')) return null;
  // 26 characters have two bits more than 16 bytes.
  const keyBits = [...key].reduce((bits, char) => bits * 32n + BigInt(BASE32.indexOf(char)), 0n);
  const keyBytes = Buffer.from((keyBits / 4n).toString(16).padStart(32, '0'), 'hex');
  const tag = 'allmydata_immutable_key_to_storage_index_v1';
  const inner = createHash('sha256').update(`${tag.length}:${tag},`).update(keyBytes).digest();
  const index = BigInt(`0x${createHash('sha256').update(inner).digest('hex').slice(0, 32)}`) * 4n;
  const digits = [...index.toString(32).padStart(26, '0')];
  return digits.map((digit) => BASE32[parseInt(digit, 32)]).join('');
}

export class Oracle {
  /** The storage indexes of the files that the user was last told are unhealthy. */
  knownUnhealthy = new Set();
  /** Each damaged copy by its `keyOf`: `{ storageIndex, kind, bytes, offset, isSeen }`. */
  #damage = new Map();
  #servers;
  #terms;

  constructor({ fixture, scenario }) {
    this.#terms = scenario.terms;
    this.#servers = scenario.servers.map((spec) => ({ ...spec, ...fixture.server(spec.id) }));
  }

  /** Damages the copies of one file, or with no storage index those of all files. */
  damage({ kind, servers, fraction }, storageIndex) {
    for (const server of this.#servers.filter(({ id }) => servers.includes(id))) {
      const { id, memory } = server;
      if (kind === 'wipe') memory.wipe();
      for (const name of memory.holdings()) {
        if (storageIndex && name.storageIndex !== storageIndex) continue;
        if (kind === 'delete') memory.delete(name);
        if (kind === 'delete' || this.#damageOf(server, name)) continue;
        const offset = HEADER_BYTES + Math.floor(fraction * MIN_BLOCK_BYTES);
        if (kind === 'rot') memory.corrupt(name, offset);
        else if (kind === 'rot-trailer') memory.corrupt(name, -10);
        else memory.truncate(name, Math.floor(fraction * memory.bytesOf(name).length));
        const bytes = memory.bytesOf(name);
        this.#damage.set(keyOf(id, name), { ...name, kind, bytes, offset, isSeen: false });
      }
    }
  }

  /** A read that covers a rotten byte of a block has shown the product that the copy is bad. */
  recordRead(server, { offset, length, ...name }) {
    const damage = this.#damage.get(keyOf(server, name));
    if (damage?.kind !== 'rot') return;
    damage.isSeen ||= offset <= damage.offset && damage.offset < offset + length;
  }

  /** The product has named this copy as corrupt. */
  recordCorrupt(storageIndex, { server, share }) {
    const damage = this.#damage.get(keyOf(server, { storageIndex, share }));
    if (damage) damage.isSeen = true;
  }

  /** Every copy of a file: `{ server, share, leaseEnd }`, and its `damage` if it has any. */
  copiesOf(storageIndex) {
    return this.#servers.flatMap((server) =>
      server.memory.sharesOf(storageIndex).map((share) => ({
        server: server.id,
        share,
        leaseEnd: server.memory.leaseEndOf({ storageIndex, share }),
        damage: this.#damageOf(server, { storageIndex, share }),
      })),
    );
  }

  /**
   * The copies that the product may take for good: the intact ones, and those whose damage it could
   * not have seen. `depth` is how closely it promises to look: `listing`, `length` or `content`.
   */
  plausibleCopies(storageIndex, depth, unreachable) {
    return this.copiesOf(storageIndex).filter(({ server, damage }) => {
      if (unreachable.includes(server)) return false;
      if (!damage) return true;
      if (damage.isSeen || depth === 'content') return false;
      if (damage.kind !== 'truncate') return true;
      return depth === 'listing' && !this.#servers.find(({ id }) => id === server).listsLengths;
    });
  }

  /** Whether enough intact copies of a file can be reached to restore it. */
  isRestorable(storageIndex, unreachable = []) {
    const intact = this.plausibleCopies(storageIndex, 'content', unreachable);
    return bitsIn(maskOf(intact.map(({ share }) => share))) >= this.#terms.needed;
  }

  happinessOf(copies) {
    const sharesOn = ({ id }) =>
      copies.filter(({ server }) => server === id).map(({ share }) => share);
    return happinessOf(this.#servers.map((server) => maskOf(sharesOn(server))));
  }

  /** The happiness that an upload can reach without some servers. A bad copy may block its place. */
  bestHappiness(storageIndex, without = []) {
    const bad = this.copiesOf(storageIndex).filter(({ damage }) => damage);
    const masks = this.#servers.map(({ id, discardRemoves }) => {
      const blocked = bad.filter(({ server }) => server === id && !discardRemoves);
      const open = (1 << this.#terms.total) - 1 - maskOf(blocked.map(({ share }) => share));
      return without.includes(id) ? 0 : open;
    });
    return happinessOf(masks);
  }

  /** Whether every file, old or new, can be made happy without some servers. */
  canStoreAll(without = []) {
    const damaged = [...this.#damage.values()].map(({ storageIndex }) => storageIndex);
    return [...new Set(damaged), 'a new file'].every(
      (storageIndex) => this.bestHappiness(storageIndex, without) >= this.#terms.happy,
    );
  }

  /** A copy that has been written again since its damage is intact. */
  #damageOf({ id, memory }, name) {
    const damage = this.#damage.get(keyOf(id, name));
    return damage && Buffer.compare(damage.bytes, memory.bytesOf(name)) === 0 ? damage : undefined;
  }
}

const keyOf = (server, { storageIndex, share }) => `${server}/${storageIndex}/${share}`;
