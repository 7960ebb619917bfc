import { invariant } from '../../errors.js';
import { toBase32 } from '../../format/base32.js';
import { parseCap, verifyCapOf, type VerifyCap } from '../../format/cap.js';
import { exactGeometryOf, type Geometry } from '../../format/geometry.js';
import type { UploadSecrets } from '../../journal/journal.js';
import type { Problem, Terms } from '../../machine/events.js';
import type { Placement, PlacementRules } from '../../placement/layout.js';
import type { GridServer, ReadableServer } from '../../storage/grid-server.js';
import type { ByteSource } from '../../transfer/byte-source.js';
import { openCiphertext, type Ciphertext } from '../../transfer/download/open-ciphertext.js';
import type { Checkpoints, ShareEncoder } from '../../transfer/share-encoder.js';
import type { Services } from '../services.js';
import type { Job, JobHost, Preparation } from './job.js';

/** A repair to run. */
export interface RepairRequest {
  readonly cap: VerifyCap;
  readonly happy: number;
  /** In place of the Waybill's own. */
  readonly rules?: PlacementRules | undefined;
  readonly segmentSize: number;
  readonly corrupt: readonly Placement[];
  readonly unusable: readonly Placement[];
}

/** How one run of a repair ended. */
export interface RepairRun {
  readonly id: string;
  readonly bytesSent: number;
  readonly paused: boolean;
  readonly error: Problem | null;
  /** It went on with an earlier request, and not with this one. */
  readonly resumed: boolean;
}

export interface RepairJobOptions {
  readonly verifyCap: string;
  /** Its `segmentSize` is the file's own, from the extension block. */
  readonly terms: Terms;
  readonly checkpoints: Checkpoints;
  /** Called for each copy that proves corrupt. The repair goes on with other copies. */
  onCorrupt(storageIndex: string, copy: Placement): void;
}

interface PreparedRepair {
  readonly host: JobHost;
  readonly cap: VerifyCap;
  readonly geometry: Geometry;
}

/** Makes shares from other shares, with no source and no key. */
export class RepairJob implements Job {
  readonly #services: Services;
  readonly #options: RepairJobOptions;
  #file: PreparedRepair | undefined;
  #encoder: ShareEncoder | undefined;

  constructor(services: Services, options: RepairJobOptions) {
    this.#services = services;
    this.#options = options;
  }

  async prepare(host: JobHost): Promise<Preparation> {
    const cap = verifyCapOf(parseCap(this.#options.verifyCap));
    invariant(cap, 'a repair to be of a stored file');
    const { size, needed, total, storageIndex } = cap;
    const { segmentSize } = this.#options.terms;
    const geometry = exactGeometryOf({ size, needed, total, segmentSize });
    this.#file = { host, cap, geometry };
    await host.admit(size);
    return { size, storageIndex, shareBytes: geometry.shareBytes };
  }

  encoder(): ShareEncoder {
    invariant(this.#file, 'a repair to be prepared before shares are made');
    return (this.#encoder ??= this.#services.codec.encodeCiphertext({
      source: this.#ciphertext(this.#file),
      geometry: this.#file.geometry,
      expectedHash: this.#file.cap.extensionHash,
      checkpoints: this.#options.checkpoints,
    }));
  }

  verifyCap(): Promise<VerifyCap> {
    invariant(this.#file, 'a repair to be prepared before shares are verified');
    return Promise.resolve(this.#file.cap);
  }

  /** Its cap was stored with its request. */
  finishEncoding(): Promise<UploadSecrets> {
    return Promise.resolve({});
  }

  async close(): Promise<void> {
    await this.#encoder?.close();
  }

  /** The host's signal ends the download. */
  #ciphertext({ host, cap, geometry }: PreparedRepair): ByteSource {
    const { clock, grid, pacing } = this.#services;
    const servers = grid.order(cap.storageIndex).map((server) => journaledServer(server, host));
    const options = { servers, clock, timeoutMs: pacing.timeoutMs, signal: host.signal };
    const onCorrupt = (copy: Placement): void =>
      this.#options.onCorrupt(toBase32(cap.storageIndex), copy);
    let opening: Promise<Ciphertext> | undefined;
    return {
      size: geometry.size,
      async read(into, position) {
        opening ??= openCiphertext({ ...options, verifyCap: cap, onCorrupt });
        return (await opening).source.read(into, position);
      },
    };
  }
}

/** A server as the download sees it: it lists what the state machine knows, and its reads are journalled. */
function journaledServer(server: GridServer, host: JobHost): ReadableServer {
  const { id } = server;
  return {
    ...server,
    storage: {
      list: () => Promise.resolve({ shares: host.holdings(id) }),
      read: async ({ share }, { offset, length }, call) => ({
        bytes: await host.read({ server: id, op: 'read', share, offset, length }, call),
      }),
    },
  };
}
