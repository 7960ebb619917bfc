import { isAlias, isMap, isNode, isScalar, LineCounter, parseDocument, type Document } from 'yaml';
import type { ErrorCode } from 'yaml';
import { plainKey, unknownKey } from '../base/spelling.js';
import { messageOf } from '../errors.js';
import { CREDENTIAL_KEY, NO_CREDENTIALS } from './server-options.js';
import {
  invalidConfig,
  isKeyOf,
  parseText,
  withLocation,
  type TextSchemas,
  type WritablePartial,
} from './values.js';

const MAX_ALIASES = 1000;

/** Advice by YAML error code. The library's own messages can quote the file, including a secret. */
const ADVICE: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'Indent with spaces, not tabs.',
  BAD_DQ_ESCAPE: 'Put a path with backslashes in single quotes.',
  MISSING_CHAR: 'A quote, bracket, colon or dash is missing, or the indentation is uneven.',
  MULTIPLE_DOCS: 'Remove the "---" that starts a second document.',
};
const GENERAL_ADVICE = 'Check the indentation, and put a value with ": " or " #" in quotes.';
/** Mistakes that come from pasting text from a web page or a chat, with advice for each. */
const PASTE_MISTAKES = [
  [/^```/m, 'Remove the lines of three backticks.'],
  [/(?:^ *-?|:)\u00a0/m, 'It has a no-break space. Type a plain space in its place.'],
] as const;

/** A YAML file whose scalars are all read as strings, and whose errors give a line number. */
export class YamlFile {
  readonly document: Document;
  private readonly lines = new LineCounter();
  private aliases = 0;

  constructor(
    readonly path: string,
    text: string,
  ) {
    this.document = parseDocument(text, {
      // This schema keeps an id such as 007 or 1e3 as it was typed.
      schema: 'failsafe',
      lineCounter: this.lines,
      prettyErrors: false,
      // The library's duplicate check takes quadratic time, so `fields` does its own.
      uniqueKeys: false,
      logLevel: 'error',
    });
    const [error] = this.document.errors;
    if (error) {
      const [offset, advice] = findPasteMistake(text) ?? [
        error.pos[0],
        ADVICE[error.code] ?? GENERAL_ADVICE,
      ];
      throw invalidConfig(`${this.locationAt(offset)}: this is not valid YAML. ${advice}`);
    }
  }

  locationOf(node: unknown): string {
    return this.locationAt(isNode(node) ? (node.range?.[0] ?? 0) : 0);
  }

  /** Follows an alias to its target. Returns undefined for a blank or null node. */
  resolve(node: unknown): unknown {
    if (isAlias(node)) {
      const target = ++this.aliases <= MAX_ALIASES ? node.resolve(this.document) : undefined;
      if (target) return this.resolve(target);
      throw invalidConfig(
        `${this.locationOf(node)}: this alias has no anchor, or is one of too many.`,
      );
    }
    const blank = isScalar(node) && node.type === 'PLAIN' && /^(|~|null)$/.test(String(node.value));
    return blank ? undefined : (node ?? undefined);
  }

  /** A mapping's values by key, without the blank ones. Unknown and repeated keys are refused. */
  fields(node: unknown, known: readonly string[]): Map<string, unknown> {
    const map = this.resolve(node);
    const fields = new Map<string, unknown>();
    if (map === undefined) return fields;
    if (!isMap(map)) {
      throw invalidConfig(
        `${this.locationOf(map)}: expected lines such as "${known[0] ?? ''}: …".`,
      );
    }
    for (const { key, value } of map.items) {
      const name = isScalar(key) ? String(key.value) : '';
      withLocation(this.locationOf(key), () => {
        if (CREDENTIAL_KEY.test(plainKey(name))) throw invalidConfig(NO_CREDENTIALS);
        if (!known.includes(name)) throw invalidConfig(unknownKey(name, known));
        if (fields.has(name)) throw invalidConfig(`"${name}" is given twice. Remove one.`);
      });
      fields.set(name, this.resolve(value));
    }
    return new Map([...fields].filter(([, value]) => value !== undefined));
  }

  /** Parses each field that has a schema, and skips the others. */
  values<T>(fields: Map<string, unknown>, schemas: TextSchemas<T>): WritablePartial<T> {
    const values: WritablePartial<T> = {};
    for (const [name, node] of fields) {
      if (!isKeyOf(schemas, name)) continue;
      values[name] = withLocation(`${this.locationOf(node)}, ${name}`, () => {
        if (!isScalar(node)) throw invalidConfig('Write a single value.');
        return parseText(schemas[name], String(node.value).trim());
      });
    }
    return values;
  }

  /** Parses a mapping whose values are all scalars. */
  section<T>(node: unknown, schemas: TextSchemas<T>): WritablePartial<T> {
    return this.values(this.fields(node, Object.keys(schemas)), schemas);
  }

  /** The whole file as objects, arrays and text. */
  toData(): unknown {
    try {
      return this.document.toJS();
    } catch {
      throw invalidConfig(`${this.path} has an alias with no anchor, or too many aliases.`);
    }
  }

  toString(): string {
    try {
      return this.document.toString({ lineWidth: 0 });
    } catch (cause) {
      throw invalidConfig(`Cannot change ${this.path}: ${messageOf(cause)}. Edit it by hand.`);
    }
  }

  private locationAt(offset: number): string {
    return `${this.path}, line ${Math.max(this.lines.linePos(offset).line, 1)}`;
  }
}

function findPasteMistake(text: string): [offset: number, advice: string] | undefined {
  const found = PASTE_MISTAKES.find(([pattern]) => pattern.test(text));
  return found && [text.search(found[0]), found[1]];
}
