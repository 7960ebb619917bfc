import assert from 'node:assert/strict';

/** What the servers have once every name is deleted. `outside` is an upload beside the vault. */
export class Leftovers {
  constructor(fixture, outside) {
    this.servers = fixture.servers;
    this.present = fixture.servers.filter(({ isRemoved }) => !isRemoved);
    this.outside = outside;
  }

  get any() {
    return this.#find('holdings').length + this.#find('reservations').length > 0;
  }

  assertNo(kind) {
    const [server] = this.#find(kind);
    assert(!server, `${server?.id} is left with ${kind}`);
  }

  assertClean() {
    this.assertNo('holdings');
    this.assertNo('reservations');
    for (const { id, memory } of this.present) {
      const [heads] = memory.vaultRecords.sets.values();
      assert.equal(heads.size, 1, `${id} is left with old heads`);
    }
    const { storageIndex, holders } = this.outside;
    const shares = this.servers.flatMap(({ memory }) => memory.sharesOf(storageIndex));
    const wasOnLeaving = this.servers[1].isRemoved && holders.some(({ id }) => id === 's1');
    assert.equal(shares.length, wasOnLeaving ? 1 : 2, 'a file outside the vault was touched');
  }

  /** The servers that can delete, and still have `holdings` or `reservations` of the vault. */
  #find(kind) {
    const isOfVault = ({ storageIndex }) => storageIndex !== this.outside.storageIndex;
    return this.present.filter(
      ({ memory }) => memory.deleteShare && memory[kind]().some(isOfVault),
    );
  }
}
