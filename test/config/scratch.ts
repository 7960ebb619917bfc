import { mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';

export const SWISSNUM = 'wjbsq5tfxmzcnvuiyhkdl3rp2a7egoe4';
export const nurl = (server = 1, host = '127.0.0.1') =>
  `pb://${Buffer.alloc(32, server).toString('base64url')}@${host}:${4000 + server}/${SWISSNUM}#v=1`;

/** A folder for one test, with a path for a home in it. Given a config, the home exists. */
export function scratch(config?) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'waybill-config-')));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const at = (path) => join(root, path);
  const write = (path, content) => {
    mkdirSync(dirname(at(path)), { recursive: true });
    writeFileSync(at(path), content);
  };
  const read = (path = 'home/config.yaml') => readFileSync(at(path), 'utf8');
  if (config !== undefined) write('home/config.yaml', config);
  return { root, home: at('home'), at, write, read };
}

/** The message of a typed refusal, which must hold no secret. */
export async function refusal(work, code = 'INVALID_CONFIG') {
  const error = await work.then(
    () => expect.unreachable('It was accepted.'),
    (thrown) => thrown,
  );
  expect(error).toMatchObject({ name: 'WaybillError', code });
  expect(`${error.stack} ${error.cause?.stack}`).not.toMatch(new RegExp(`${SWISSNUM}|hunter2`));
  return error.message;
}
