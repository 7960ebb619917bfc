import type { PartialShare } from '../storage/storage-server.js';

interface WrittenRange {
  readonly begin: number;
  readonly end: number;
}

/** A share in progress on a `MemoryServer`. Like Tahoe's, it takes writes in any order. */
export class MemoryPartial {
  readonly bytes: Uint8Array;
  touchedAtMs: number;
  /** The written ranges, ascending. Adjacent ranges are merged. */
  #written: WrittenRange[] = [];

  constructor(
    readonly share: PartialShare,
    touchedAtMs: number,
  ) {
    this.touchedAtMs = touchedAtMs;
    this.bytes = new Uint8Array(share.shareBytes);
  }

  /** The first byte that is missing. */
  get offset(): number {
    const first = this.#written[0];
    return first?.begin === 0 ? first.end : 0;
  }

  belongsTo({ secrets }: PartialShare): boolean {
    return Buffer.compare(secrets.upload, this.share.secrets.upload) === 0;
  }

  conflictsWith(offset: number, data: Uint8Array): boolean {
    return this.#written.some((span) => {
      const begin = Math.max(span.begin, offset);
      const end = Math.min(span.end, offset + data.length);
      if (begin >= end) return false;
      const offered = data.subarray(begin - offset, end - offset);
      return Buffer.compare(this.bytes.subarray(begin, end), offered) !== 0;
    });
  }

  write(offset: number, data: Uint8Array): void {
    this.bytes.set(data, offset);
    const end = offset + data.length;
    const touching = this.#written.filter((span) => span.end >= offset && span.begin <= end);
    this.#written = [
      ...this.#written.filter((span) => span.end < offset),
      {
        begin: Math.min(offset, touching[0]?.begin ?? offset),
        end: Math.max(end, touching.at(-1)?.end ?? end),
      },
      ...this.#written.filter((span) => span.begin > end),
    ];
  }
}
