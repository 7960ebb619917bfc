import { isMap, isNode, isScalar, isSeq, Scalar, YAMLMap, YAMLSeq } from 'yaml';
import { invariant } from '../errors.js';
import { homePaths } from './home-paths.js';
import { parseConfig, type Config } from './parse-config.js';
import { EMPTY_FILE, encodeText, readTextFile } from './text-file.js';
import { updateFile } from './update-file.js';
import { invalidConfig } from './values.js';
import { YamlFile } from './yaml-file.js';

type Value = string | number | boolean | undefined;

/** Reads a home's config. Returns undefined if the home has none. */
export async function readConfig(home: string): Promise<Config | undefined> {
  const path = homePaths(home).config;
  const saved = await readTextFile(path);
  return saved && parseConfig(new YamlFile(path, saved.text));
}

/**
 * Edits a home's config, or creates it, keeping its comments, encoding and line ends. `change` is
 * called again if another process breaks the lock. A result that would not load is never saved.
 */
export async function editConfig<T>(
  home: string,
  change: (editor: ConfigEditor, config: Config) => T | Promise<T>,
): Promise<T> {
  const path = homePaths(home).config;
  let outcome: { result: T } | undefined;
  await updateFile(path, async () => {
    const saved = (await readTextFile(path)) ?? EMPTY_FILE;
    const file = new YamlFile(path, saved.text);
    const editor = new ConfigEditor(file);
    outcome = { result: await change(editor, parseConfig(file)) };
    if (!editor.changed) return undefined;
    const text = file.toString();
    parseConfig(new YamlFile(path, text));
    return encodeText({ ...saved, text });
  });
  invariant(outcome, 'an update to have revised the file');
  return outcome.result;
}

/** The edits that commands make. A server is identified by its index in the `servers` list. */
export class ConfigEditor {
  changed = false;
  readonly #file: YamlFile;

  constructor(file: YamlFile) {
    this.#file = file;
  }

  /** Sets a key at the top of the config. */
  set(key: string, value: Value | Record<string, Value>): void {
    this.root().set(key, typeof value === 'object' ? mapOf(value) : scalarOf(value));
  }

  addServer(fields: Record<string, Value>): void {
    const servers = this.servers();
    if (servers.items.length === 0) servers.flow = false;
    servers.add(mapOf(fields));
  }

  /** Sets an option, or removes it if the value is undefined. */
  setOption(index: number, key: string, value: Value): void {
    const { items } = this.servers();
    const item = items[index];
    const server = isScalar(item) ? expandUrlToMap(item) : item;
    if (!isMap(server)) throw this.aliasError();
    items[index] = server;
    const old: unknown = server.get(key, true);
    const comment = isNode(old) ? old.comment : undefined;
    if (value === undefined) server.delete(key);
    else server.set(key, Object.assign(scalarOf(value), { comment }));
  }

  /** The old URL's query may have held the options, so they are written out as keys. */
  setUrl(index: number, url: string, options: Record<string, Value>): void {
    for (const [key, value] of Object.entries({ url, ...options })) {
      this.setOption(index, key, value);
    }
  }

  /** Removes a server, but keeps the comment above it, which may describe several servers. */
  removeServer(index: number): void {
    const servers = this.servers();
    const [removed] = servers.items.splice(index, 1);
    if (!isNode(removed)) return;
    const next = servers.items[index];
    if (isNode(next)) {
      next.commentBefore = joinComments(removed.commentBefore, next.commentBefore);
      next.spaceBefore = next.spaceBefore === true || removed.spaceBefore;
    } else {
      servers.comment = joinComments(removed.commentBefore, servers.comment);
    }
  }

  private root(): YAMLMap {
    this.changed = true;
    const { document } = this.#file;
    if (isMap(document.contents)) return document.contents;
    return (document.contents = withCommentsOf(document.contents, new YAMLMap()));
  }

  private servers(): YAMLSeq {
    const root = this.root();
    const found: unknown = root.get('servers', true);
    if (isSeq(found)) return found;
    if (this.#file.resolve(found) !== undefined) throw this.aliasError();
    const servers = withCommentsOf(found, new YAMLSeq());
    root.set('servers', servers);
    return servers;
  }

  private aliasError(): Error {
    return invalidConfig(`${this.#file.path} uses a YAML alias there. Edit it by hand.`);
  }
}

function scalarOf(value: Value): Scalar {
  const scalar = new Scalar(String(value));
  if (scalar.value === 'null') scalar.type = 'QUOTE_DOUBLE';
  return scalar;
}

function mapOf(fields: Record<string, Value>): YAMLMap {
  const map = new YAMLMap();
  for (const [key, value] of Object.entries(fields)) {
    if (value !== undefined) map.set(key, scalarOf(value));
  }
  return map;
}

/** Turns `- /mnt/disk` into `- url: /mnt/disk`. */
function expandUrlToMap(url: Scalar): YAMLMap {
  const server = new YAMLMap();
  server.commentBefore = url.commentBefore;
  server.spaceBefore = url.spaceBefore;
  url.commentBefore = undefined;
  url.spaceBefore = undefined;
  server.set('url', url);
  return server;
}

/** Moves the comments of a blank YAML value to the collection that replaces it. */
function withCommentsOf<T extends YAMLMap | YAMLSeq>(blank: unknown, collection: T): T {
  if (isNode(blank)) collection.commentBefore = joinComments(blank.commentBefore, blank.comment);
  return collection;
}

function joinComments(...comments: (string | null | undefined)[]): string | undefined {
  return comments.filter(Boolean).join('\n') || undefined;
}
