import * as z from 'zod/mini';
import { quote } from '../base/quote.js';
import { fromBase32 } from '../format/base32.js';
import { parsePeriod, parseSize } from './quantities.js';
import {
  invalidConfig,
  parsedWith,
  textMatching,
  wholeNumberText,
  FLAG_TEXT,
  type TextSchemas,
} from './values.js';

/** A server's settings other than its URL. They can be in the config, the URL's query, or code. */
export interface ServerOptions {
  /** Its name in commands and in the journal. By default it is made from the URL. */
  readonly id?: string;
  /** Servers that can fail together share a zone. */
  readonly zone?: string;
  /** The server comes first in every file's server order. */
  readonly preferred?: boolean;
  /** The server's shares can be read, but do not count towards happiness. It gets no new ones. */
  readonly draining?: boolean;
  /**
   * With more servers than shares, a larger weight takes more files. The default is 1. `capacity`
   * gives it 1 for each TiB of its disk.
   */
  readonly weight?: number | 'capacity';
  /** Its size in bytes, as its weight. It is measured if `weight` is `capacity` and this is unset. */
  readonly capacity?: number;
  /** In place of the config's `scrubEvery`, where reads cost money: such as `180d`, or `never`. */
  readonly scrubEvery?: string;
  /** Folder and SFTP: the identity that its marker must have. */
  readonly identity?: string;
  /** SFTP: a file for `ssh` to read in place of `~/.ssh/config`. */
  readonly sshConfig?: string;
  /** Tahoe-LAFS: the seed that it announces, in base32. */
  readonly permutationSeed?: string;
  /** S3: the URL of a provider other than AWS. */
  readonly endpoint?: string;
  /** S3: the region that requests are signed for. */
  readonly region?: string;
  /** S3: whether the bucket goes in the path, and not in the host's name. */
  readonly pathStyle?: boolean;
  /** S3: the most parts that one upload may have. */
  readonly maxParts?: number;
  /** S3: whether requests go through the proxy that `HTTPS_PROXY` or `HTTP_PROXY` names. */
  readonly proxy?: boolean;
  /** S3: the AWS profile that has the credentials. */
  readonly profile?: string;
  /** S3: the name of the environment variable that has the access key's id. */
  readonly accessKeyEnv?: string;
  /** S3: the name of the environment variable that has the secret key. */
  readonly secretKeyEnv?: string;
  /** S3: the name of the environment variable that has the session token. */
  readonly sessionTokenEnv?: string;
}

/** The built-in back ends. */
export type ServerKind = 'folder' | 'sftp' | 'tahoe' | 's3';

export const NO_CREDENTIALS =
  'Credentials do not belong in a URL or in the config. Name the environment variables that hold ' +
  'them with accessKeyEnv and secretKeyEnv, or an AWS profile with profile.';

/** Matches keys that look like credentials, once `plainKey` has normalised them. */
export const CREDENTIAL_KEY =
  /^(xamz.*|(aws)?((access|secret)+(key)?(id)?|password|(session)?token))$/;

const NAME = textMatching(/^[^\p{C}\u2028\u2029]{1,64}$/u, 'a name of up to 64 characters');

const SEED = z.string().check(
  z.toLowerCase(),
  z.refine(
    (seed) => Boolean(fromBase32(seed)?.length),
    'Write it in base32, as the server announces it in permutation-seed-base32.',
  ),
);

const ENDPOINT = z.string().check(
  z.refine((text) => !text.includes('@'), NO_CREDENTIALS),
  z.overwrite((text) => (text.includes('://') ? text : `https://${text}`)),
  z.refine(
    (url) => /^https?:\/\/[^?#\s]+$/i.test(url) && URL.canParse(url),
    'Write a URL such as https://s3.example.com, with no query.',
  ),
);

/** Twenty or more letters and digits are refused, because they are probably the key itself. */
const VARIABLE_NAME = z
  .string()
  .check(
    z.regex(
      /^(?![A-Za-z0-9]{20,}$)[A-Za-z_]\w{0,127}$/,
      'Write the name of an environment variable, such as S3_KEY, and not its value.',
    ),
  );

const WEIGHT = parsedWith((text): number | 'capacity' => {
  if (text.toLowerCase() === 'capacity') return 'capacity';
  const weight = /^\+?(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : NaN;
  if (weight >= 0.001 && weight <= 1_000_000) return weight;
  const advice = weight === 0 ? ' To give a server no new shares, drain it.' : '';
  throw invalidConfig(
    `Write capacity, or a number from 0.001 to 1000000, not ${quote(text)}.${advice}`,
  );
});

const PERIOD_TEXT = parsedWith((text) => {
  parsePeriod(text);
  return text;
});

export const OPTION_SCHEMAS: TextSchemas<ServerOptions> = {
  id: textMatching(
    /^[\p{L}\p{N}_][\p{L}\p{M}\p{N} _.:+-]{0,63}$/u,
    'up to 64 letters, digits, spaces and _ . : + -',
  ),
  zone: NAME,
  preferred: FLAG_TEXT,
  draining: FLAG_TEXT,
  weight: WEIGHT,
  capacity: parsedWith(parseSize).check(z.gt(0, 'It must be above zero.')),
  scrubEvery: PERIOD_TEXT,
  identity: textMatching(/^[\w-]{1,64}$/, "the name of the file in the folder's waybill-id"),
  sshConfig: textMatching(/^[^\p{Cc}]{1,4096}$/u, "a file's path"),
  permutationSeed: SEED,
  endpoint: ENDPOINT,
  region: textMatching(/^[\w.-]{1,64}$/, 'a region such as eu-west-1'),
  pathStyle: FLAG_TEXT,
  maxParts: wholeNumberText(1).check(z.maximum(10_000, 'Write a number of at most 10000.')),
  proxy: FLAG_TEXT,
  profile: NAME,
  accessKeyEnv: VARIABLE_NAME,
  secretKeyEnv: VARIABLE_NAME,
  sessionTokenEnv: VARIABLE_NAME,
};

/** The options that only some kinds of server have. */
export const KINDS_OF_OPTION: Partial<Record<string, readonly ServerKind[]>> = {
  identity: ['folder', 'sftp'],
  sshConfig: ['sftp'],
  permutationSeed: ['tahoe'],
  endpoint: ['s3'],
  region: ['s3'],
  pathStyle: ['s3'],
  maxParts: ['s3'],
  proxy: ['s3'],
  profile: ['s3'],
  accessKeyEnv: ['s3'],
  secretKeyEnv: ['s3'],
  sessionTokenEnv: ['s3'],
} satisfies Partial<Record<keyof ServerOptions, readonly ServerKind[]>>;
