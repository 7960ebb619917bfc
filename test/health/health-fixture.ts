import { expect } from 'vitest';
import { content, SimulatedFixture } from '../support/simulated-fixture.js';

export const FILE = content(40_000);
/** Inside the first block of a share. */
export const IN_A_BLOCK = 100;

export const upTo = (count) => [...Array(count).keys()];

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

const encoded = new Map();

/** A file's cap and shares, made once on a grid of its own. */
async function encode(bytes, { needed, total, segmentSize }) {
  const key = [bytes.length, needed, total, segmentSize].join();
  if (!encoded.has(key)) {
    const donor = new SimulatedFixture({
      servers: 1,
      terms: { needed, happy: 1, total, segmentSize },
    });
    const { cap, storageIndex } = await donor.put(bytes);
    const shares = upTo(total).map((share) =>
      donor.servers[0].memory.bytesOf({ storageIndex, share }),
    );
    encoded.set(key, { cap, storageIndex, shares });
  }
  return encoded.get(key);
}

/** A fixture with one file on it, which its journal does not know. Each server lists its `shares`. */
export class HealthFixture extends SimulatedFixture {
  static async arrange(servers, { bytes = FILE, stored = {}, ...options } = {}) {
    const fixture = new HealthFixture({ servers, ...options });
    Object.assign(fixture, { bytes }, await encode(bytes, { ...fixture.terms, ...stored }));
    servers.forEach(({ shares = [] }, index) => {
      for (const share of shares) {
        fixture.servers[index].memory.plant(fixture.name(share), fixture.shares[share]);
      }
    });
    return fixture;
  }

  /** Ten servers, where `s3` holds share 3. */
  static spread(each = {}, options = {}) {
    return HealthFixture.arrange(
      upTo(10).map((share) => ({ shares: [share], ...each })),
      options,
    );
  }

  name(share) {
    return { storageIndex: this.storageIndex, share };
  }

  lose(...shares) {
    for (const { memory } of this.servers) for (const one of shares) memory.delete(this.name(one));
  }

  spoil(share, offset = IN_A_BLOCK) {
    this.servers[share].memory.corrupt(this.name(share), offset);
  }

  check(options) {
    return this.run(this.open().health.check(this.cap, options));
  }

  /** Every repair is held to a replay without divergence. */
  async repair(options, waybill = this.open()) {
    const result = await this.run(waybill.health.repair(this.cap, options));
    for (const { id } of await this.run(collect(waybill.uploads()))) {
      expect(await this.run(waybill.history.replay(id))).toMatchObject({ divergence: null });
    }
    return result;
  }

  /** Each server's shares that equal the original byte for byte. */
  get intact() {
    return this.servers.map(({ memory }) =>
      memory
        .sharesOf(this.storageIndex)
        .filter((share) =>
          Buffer.from(memory.bytesOf(this.name(share))).equals(this.shares[share]),
        ),
    );
  }

  get shareBytes() {
    return this.shares[0].length;
  }

  /** The kinds of request that have reached any server. */
  get methods() {
    const requests = this.servers.flatMap(({ memory }) => memory.requests);
    return [...new Set(requests.map(({ method }) => method))].sort();
  }
}
