import { invalidConfig } from './values.js';

/** The values of each section, by lower-case key. */
export type TahoeCfg = ReadonlyMap<string, ReadonlyMap<string, string>>;

/**
 * Reads a tahoe.cfg by the rules of Python's configparser, which npm's INI readers do not follow:
 * `=` or `:`, comments on lines of their own only, indented continuations, and the last value wins.
 */
export function parseTahoeCfg(text: string, path: string): TahoeCfg {
  const sections = new Map<string, Map<string, string>>();
  let section: Map<string, string> | undefined;
  let last: { key: string; indent: number } | undefined;
  for (const [index, line] of text.split('\n').entries()) {
    const content = line.trim();
    if (content === '' || /^[#;]/.test(content)) continue;
    const indent = line.length - line.trimStart().length;
    const header = /^\[(.+)\]/.exec(content)?.[1];
    const split = content.search(/[=:]/);
    if (section && last && indent > last.indent) {
      section.set(last.key, `${section.get(last.key) ?? ''}\n${content}`);
    } else if (header !== undefined) {
      section = sections.get(header) ?? new Map();
      sections.set(header, section);
      last = undefined;
    } else if (section && split > 0) {
      last = { key: content.slice(0, split).trim().toLowerCase(), indent };
      section.set(last.key, content.slice(split + 1).trim());
    } else {
      throw invalidConfig(`${path}, line ${index + 1}: expected "[section]" or "key = value".`);
    }
  }
  return sections;
}

/** A key's value in a section, or else in `[DEFAULT]`. */
export function cfgValue(cfg: TahoeCfg, section: string, key: string): string | undefined {
  const values = cfg.get(section);
  return values && (values.get(key) ?? cfg.get('DEFAULT')?.get(key))?.trim();
}
