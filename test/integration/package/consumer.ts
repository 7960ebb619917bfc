import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

export const PROJECT = resolve();
/** The bundler that the manual describes. */
const ESBUILD = 'esbuild@0.28.2';
/** npm's variables for this project would leak into the installs. Its own settings stay. */
const AMBIENT = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name),
  ),
);

/** Resolves to standard output, or rejects with all that the command printed. */
export function run(cwd, [command, ...args], env = {}) {
  return new Promise((done, fail) => {
    const options = { cwd, env: { ...AMBIENT, JOBS: 'max', ...env }, maxBuffer: 2 ** 26 };
    execFile(command, args, options, (error, stdout, stderr) => {
      if (error) {
        fail(
          Object.assign(new Error(`${error.message}\n${stdout}`), { signal: error.signal, stderr }),
        );
      } else done(stdout);
    });
  });
}

/** Makes a repository of the working tree, committed or not, and gives its git URL. */
export async function commitCopy(directory) {
  const filter = (path) =>
    !['.git', '.cache', 'dist', 'node_modules'].includes(relative(PROJECT, path));
  cpSync(PROJECT, directory, { recursive: true, filter });
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.invalid'];
  await run(directory, ['git', 'init']);
  await run(directory, ['git', 'add', '--all']);
  await run(directory, ['git', ...author, 'commit', '--message', 'Copy']);
  return `git+${pathToFileURL(directory)}`;
}

/**
 * Packs the project, and gives the tarball's path. Packing builds dist/ again, so a run beside other
 * suites names a ready tarball in TARBALL.
 */
export async function packInto(directory) {
  if (process.env.TARBALL) return resolve(process.env.TARBALL);
  const output = await run(PROJECT, ['npm', 'pack', '--silent', '--pack-destination', directory]);
  return join(directory, output.trim().split('\n').at(-1));
}

/**
 * Offers this project's build of better-sqlite3 to an install, in place of the binary that it would
 * download. Where there is no download, that saves minutes of compiling. Resolves to the variables.
 */
async function offerAddon(directory) {
  const addon = join(PROJECT, 'node_modules/better-sqlite3');
  const { version } = JSON.parse(readFileSync(join(addon, 'package.json'), 'utf8'));
  const target = `node-v${process.versions.modules}-${process.platform}-${process.arch}`;
  const archive = join(directory, `better-sqlite3-v${version}-${target}.tar.gz`);
  await run(addon, ['tar', '-czf', archive, 'build/Release/better_sqlite3.node']);
  return { npm_config_better_sqlite3_local_prebuilds: directory };
}

/** A project outside the checkout that has installed Waybill. */
export class Consumer {
  directory = mkdtempSync(join(tmpdir(), 'waybill-consumer-'));

  #path;

  /** `nodeDirectory` holds the Node to use in place of the one on the path. */
  constructor(nodeDirectory) {
    const directories = [
      nodeDirectory,
      join(this.directory, 'node_modules/.bin'),
      process.env.PATH,
    ];
    this.#path = directories.filter(Boolean).join(delimiter);
  }

  async install(from, ...flags) {
    const { devDependencies, allowScripts } = JSON.parse(readFileSync('package.json', 'utf8'));
    const manifest = { name: 'consumer', private: true, type: 'module', allowScripts };
    writeFileSync(join(this.directory, 'package.json'), JSON.stringify(manifest));
    const types = `@types/node@${devDependencies['@types/node']}`;
    const command = ['npm', 'install', '--engine-strict', ...flags, from, types, ESBUILD];
    await run(this.directory, command, { PATH: this.#path, ...(await offerAddon(this.directory)) });
  }

  /** A new empty directory, and a way to run commands there with a home of their own. */
  fixture() {
    const directory = mkdtempSync(join(this.directory, 'fixture-'));
    // Nothing here reaches a registry, and Node starts sooner without extra certificates.
    const env = { PATH: this.#path, WAYBILL_HOME: `${directory}.home`, NODE_EXTRA_CA_CERTS: '' };
    return { directory, run: (...command) => run(directory, command, env) };
  }

  /** Compiles files under the strictest settings. Checking the declarations too takes far longer. */
  compile(directory, files, { checksDeclarations = false } = {}) {
    const compilerOptions = {
      module: 'nodenext',
      target: 'es2023',
      lib: ['es2023'],
      types: ['node'],
      skipLibCheck: !checksDeclarations,
      strict: true,
      noUncheckedIndexedAccess: true,
      exactOptionalPropertyTypes: true,
    };
    writeFileSync(join(directory, 'tsconfig.json'), JSON.stringify({ compilerOptions, files }));
    return run(directory, [join(PROJECT, 'node_modules/.bin/tsc')]);
  }
}
