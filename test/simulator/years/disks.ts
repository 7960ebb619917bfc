import { StorageError } from '../../../src/index.js';

export const DISK_BYTES = 2 ** 21;

/** A server in memory whose records take room too, and that can be away, refuse, rot or go back. */
export class Disk {
  isAway = false;
  refusesDeletions = false;
  sizeBytes = DISK_BYTES;

  /** `onRequest` hears of each request, with its process. */
  constructor(server, onRequest) {
    this.server = server;
    this.id = server.id;
    this.memory = server.memory;
    server.fault = (request, process) => {
      onRequest(this, request, process);
      this.memory.capacityBytes = this.sizeBytes - this.#recordBytes;
      if (this.isAway) return { type: 'fail', fault: 'transient' };
      const isRefused = this.refusesDeletions && request.method === 'discard';
      return isRefused ? { type: 'fail', fault: 'permanent' } : undefined;
    };
    const { vaultRecords } = this.memory;
    const write = vaultRecords.write.bind(vaultRecords);
    vaultRecords.write = async (name, bytes, ...rest) => {
      if (this.usedBytes + bytes.length > this.sizeBytes) {
        throw new StorageError('full', 'It is full.');
      }
      return write(name, bytes, ...rest);
    };
  }

  get usedBytes() {
    const { memory } = this;
    const shares = memory.holdings().map((name) => memory.bytesOf(name).length);
    const reserved = memory.reservations().map(({ shareBytes }) => shareBytes);
    return sum(shares) + sum(reserved) + this.#recordBytes;
  }

  /** The records of the head. Those of the reserve are all of 16 KiB or more. */
  get heads() {
    const sets = [...this.memory.vaultRecords.sets.values()];
    return sets.find((set) => [...set.values()].some(({ length }) => length < 16_384)) ?? new Map();
  }

  rot(choice) {
    const { memory } = this;
    for (const [index, name] of memory.holdings().entries()) {
      if ((index + choice) % 2 === 0) memory.corrupt(name, 40);
    }
    if (choice % 3 === 0) for (const bytes of this.heads.values()) bytes[20] ^= 1;
  }

  image() {
    const { memory } = this;
    const shares = memory.holdings().map((name) => [name, memory.bytesOf(name)]);
    return { shares, sets: structuredClone(memory.vaultRecords.sets) };
  }

  restore({ shares, sets }) {
    const { memory } = this;
    memory.wipe();
    for (const [name, bytes] of shares) memory.plant(name, bytes);
    for (const [name, set] of structuredClone(sets)) memory.vaultRecords.sets.set(name, set);
  }

  get #recordBytes() {
    const sets = [...this.memory.vaultRecords.sets.values()];
    return sum(sets.flatMap((set) => [...set.values()].map(({ length }) => length)));
  }
}

function sum(numbers) {
  return numbers.reduce((total, number) => total + number, 0);
}
