import { createHmac, randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { compare } from 'bcryptjs';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../base/clock.js';
import { Semaphore } from '../base/semaphore.js';
import { messageOf, WaybillError } from '../errors.js';

const RELOAD_MS = 5000;
const BCRYPT = /^\$2[aby]\$\d\d\$[./A-Za-z0-9]{53}$/;

/** The users of a password file that `htpasswd -B` wrote. A change to it applies within 5 seconds. */
export class Htpasswd {
  readonly #path: string;
  readonly #clock: Clock;
  /** bcrypt is slow on purpose, so a right password is remembered by a keyed hash. */
  readonly #accepted = new LRUCache<string, true>({ max: 1024 });
  readonly #hashKey = randomBytes(32);
  /** Wrong passwords must not take the whole processor from those who are logged in. */
  readonly #comparisons = new Semaphore(1);
  #hashes: ReadonlyMap<string, string>;
  #loadedAt: number;

  private constructor(path: string, clock: Clock, hashes: ReadonlyMap<string, string>) {
    this.#path = path;
    this.#clock = clock;
    this.#hashes = hashes;
    this.#loadedAt = clock.now();
  }

  static async load(path: string, clock: Clock): Promise<Htpasswd> {
    const hashes = await readHashes(path);
    if (hashes.size === 0) throw invalidFile(path, 'it has no user');
    return new Htpasswd(path, clock, hashes);
  }

  /** The user whom an Authorization header proves, or null. */
  async authenticate(authorization: string | undefined): Promise<string | null> {
    const encoded = /^Basic +(\S+)$/i.exec(authorization ?? '')?.[1] ?? '';
    const [, user, password] =
      /^([^:]+):(.*)$/s.exec(Buffer.from(encoded, 'base64').toString()) ?? [];
    if (user === undefined || password === undefined) return null;
    await this.#reloadIfDue();
    const hash = this.#hashes.get(user);
    const key = createHmac('sha256', this.#hashKey).update(`${hash}\n${password}`).digest('base64');
    if (hash !== undefined && this.#accepted.has(key)) return user;
    // An unknown user takes as long as a known one.
    const [anyHash = ''] = this.#hashes.values();
    const isRight = await this.#comparisons.run(() => compare(password, hash ?? anyHash));
    if (!isRight || hash === undefined) return null;
    this.#accepted.set(key, true);
    return user;
  }

  /** If the file has become unreadable, nobody gets in until it is back. */
  async #reloadIfDue(): Promise<void> {
    if (Math.abs(this.#clock.now() - this.#loadedAt) < RELOAD_MS) return;
    this.#hashes = await readHashes(this.#path);
    this.#loadedAt = this.#clock.now();
  }
}

async function readHashes(path: string): Promise<Map<string, string>> {
  const text = await readFile(path, 'utf8').catch((error: unknown) => {
    throw invalidFile(path, messageOf(error));
  });
  const hashes = new Map<string, string>();
  for (const [index, line] of text.split('\n').entries()) {
    const [user = '', hash = ''] = line.trim().split(':');
    if (user === '' || user.startsWith('#')) continue;
    if (!BCRYPT.test(hash)) throw invalidFile(path, `line ${index + 1} has no bcrypt hash`);
    hashes.set(user, hash);
  }
  return hashes;
}

function invalidFile(path: string, reason: string): WaybillError {
  const problem = `Cannot use the password file ${JSON.stringify(path)}: ${reason}.`;
  return new WaybillError('INVALID_CONFIG', `${problem} Make it with "htpasswd -B -c FILE USER".`);
}
