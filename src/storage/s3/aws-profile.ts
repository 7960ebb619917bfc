import { createReadStream } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { detectEncoding } from '../../base/text-encoding.js';
import { resourceLimitError, systemCodeOf } from '../../errors.js';
import { StorageError } from '../storage-error.js';

const MAX_FILE_BYTES = 4 * 2 ** 20;
/** Settings with which a profile gets its keys from a program or over the network. */
const INDIRECT = ['role_arn', 'credential_process', 'sso_session', 'sso_start_url'];

/** Reads the section that has a profile's keys. The `credentials` file overrides `config`. */
export async function readProfile(profile: string): Promise<ReadonlyMap<string, string>> {
  const credentialsPath = pathOf('AWS_SHARED_CREDENTIALS_FILE', 'credentials');
  const configPath = pathOf('AWS_CONFIG_FILE', 'config');
  const configTitles = [`profile ${profile}`, ...(profile === 'default' ? [profile] : [])];
  const sections = [
    section(await readText(credentialsPath), [profile]),
    section(await readText(configPath), configTitles),
  ];

  const withKeys = sections.find((settings) => settings.has('aws_access_key_id'));
  const indirect = INDIRECT.find((key) => sections.some((settings) => settings.has(key)));
  // With `role_arn`, the keys only serve to assume the role. Used directly, they are another
  // identity.
  if (withKeys && indirect !== 'role_arn') return withKeys;
  throw new StorageError(
    'permanent',
    indirect === undefined
      ? `The AWS profile "${profile}" has no keys in ${credentialsPath} or ${configPath}. Add them.`
      : `The AWS profile "${profile}" uses ${indirect}, which Waybill does not follow. Export its ` +
          'keys, and name the variables with accessKeyEnv, secretKeyEnv and sessionTokenEnv.',
  );
}

function pathOf(variable: string, name: string): string {
  const given = process.env[variable];
  return given ? given.replace(/^~(?=[/\\])/, homedir) : join(homedir(), '.aws', name);
}

async function readText(path: string): Promise<string> {
  let bytes: Buffer;
  try {
    bytes = await buffer(createReadStream(path, { end: MAX_FILE_BYTES }));
  } catch (error) {
    const code = systemCodeOf(error) ?? 'unknown';
    if (code === 'ENOENT') return '';
    const local = resourceLimitError(error);
    if (local) throw local;
    const fault = code === 'EIO' ? 'transient' : 'permanent';
    throw new StorageError(fault, `Cannot read ${path} (${code}). Check its permissions.`);
  }
  if (bytes.length > MAX_FILE_BYTES) {
    throw new StorageError('permanent', `${path} is too long to hold AWS profiles. Check it.`);
  }
  return new TextDecoder(detectEncoding(bytes)).decode(bytes);
}

/** Collects the settings of every section of an INI file that has one of these titles. */
function section(text: string, titles: readonly string[]): Map<string, string> {
  const settings = new Map<string, string>();
  let inside = false;
  for (const raw of text.split(/[\r\n]+/)) {
    const line = raw.replace(/(^|\s)[#;].*/s, '').trim();
    const equals = line.indexOf('=');
    if (line.startsWith('[')) {
      const title = line.slice(1, line.indexOf(']')).replace(/["']/g, '');
      inside = titles.includes(title.trim().replace(/^profile\s+/, 'profile '));
    } else if (inside && equals > 0) {
      settings.set(line.slice(0, equals).trim().toLowerCase(), line.slice(equals + 1).trim());
    }
  }
  return settings;
}
