import { systemClock } from '../../base/clock.js';
import { StorageError } from '../storage-error.js';
import { readProfile } from './aws-profile.js';

/** A profile is read again after this long, so that a long upload picks up rotated keys. */
const PROFILE_TTL_MS = 10_000;

/** Where to find the credentials. No other place is searched. */
export interface CredentialOptions {
  /** A profile in AWS's `credentials` or `config` file. */
  readonly profile?: string;
  /** The names of environment variables. */
  readonly accessKeyEnv?: string;
  readonly secretKeyEnv?: string;
  readonly sessionTokenEnv?: string;
}

export interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

/** Loads a server's credentials on first use, so that missing ones do not affect other servers. */
export class CredentialSource {
  readonly #options: CredentialOptions;
  #profile: { readonly keys: Promise<Credentials>; readonly readAt: number } | undefined;

  constructor({ profile, accessKeyEnv, secretKeyEnv, sessionTokenEnv }: CredentialOptions) {
    this.#options = { profile, accessKeyEnv, secretKeyEnv, sessionTokenEnv };
  }

  async get(): Promise<Credentials> {
    const { profile } = this.#options;
    if (profile === undefined) return fromEnvironment(this.#options);
    const now = systemClock.now();
    if (!this.#profile || Math.abs(now - this.#profile.readAt) > PROFILE_TTL_MS) {
      this.#profile = { keys: fromProfile(profile), readAt: now };
      // A failure is not cached, because it may be transient.
      this.#profile.keys.catch(() => (this.#profile = undefined));
    }
    return this.#profile.keys;
  }
}

function fromEnvironment(names: CredentialOptions): Credentials {
  const { accessKeyEnv, secretKeyEnv, sessionTokenEnv } = names;
  if (accessKeyEnv === undefined || secretKeyEnv === undefined) {
    throw new StorageError(
      'permanent',
      'The bucket has no credentials. In its entry, name an AWS profile with profile, or two ' +
        'environment variables with accessKeyEnv and secretKeyEnv.',
    );
  }
  const read = (name: string) => validKey(process.env[name], `The environment variable ${name}`);
  return {
    accessKeyId: read(accessKeyEnv),
    secretAccessKey: read(secretKeyEnv),
    ...(sessionTokenEnv !== undefined && { sessionToken: read(sessionTokenEnv) }),
  };
}

async function fromProfile(profile: string): Promise<Credentials> {
  const settings = await readProfile(profile);
  const read = (key: string) => validKey(settings.get(key), `${key} of AWS profile "${profile}"`);
  return {
    accessKeyId: read('aws_access_key_id'),
    secretAccessKey: read('aws_secret_access_key'),
    ...(settings.get('aws_session_token') && { sessionToken: read('aws_session_token') }),
  };
}

function validKey(value: string | undefined, place: string): string {
  const key = value?.trim() ?? '';
  if (/^[ -~]{1,8192}$/.test(key)) return key;
  const flaw = key === '' ? 'is not set' : 'is not one line of ASCII';
  throw new StorageError('permanent', `${place} ${flaw}. Set it to the bucket's credential.`);
}
