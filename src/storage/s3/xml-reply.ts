import { XMLParser } from 'fast-xml-parser';
import { badReply, type HttpReply } from '../http/http-message.js';
import type { StorageError } from '../storage-error.js';

/** A page of 1,000 entries with the longest keys is about 1.5 MB. */
export const MAX_XML_BYTES = 2 * 2 ** 20;

const ENTITIES = new Map(Object.entries({ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }));
const MAX_CODE_POINT = 0x10ffff;
/** White space, which keeps a slow reply alive, and a declaration may come before the root. */
const ROOT_TAG = /^\s*(?:<\?xml[^>]{0,200}>\s*)?<(\w{1,64})[\s>]/;

const parser = new XMLParser({
  ignoreDeclaration: true,
  parseTagValue: false,
  trimValues: false,
  processEntities: false,
  maxNestedTags: 8,
  isArray: () => true,
});

/**
 * An element of an XML reply. Reading a required child that is missing throws a bad-reply error.
 */
export class XmlElement {
  readonly #content: unknown;
  readonly #httpStatus: number;

  constructor(content: unknown, httpStatus: number) {
    this.#content = content;
    this.#httpStatus = httpStatus;
  }

  children(name: string): XmlElement[] {
    return this.#named(name).map((child) => new XmlElement(child, this.#httpStatus));
  }

  optionalText(name: string): string | undefined {
    const [text] = this.#named(name);
    return typeof text === 'string' && text !== '' ? decodeEntities(text) : undefined;
  }

  text(name: string): string {
    const text = this.optionalText(name);
    if (text === undefined) throw this.badReply(`it lacks a ${name}`);
    return text;
  }

  /** Reads an opaque value, such as an upload id, that will be sent back to the server. */
  token(name: string): string {
    const token = this.text(name);
    if (token.length <= 2048 && !/[\p{Cc}\p{Cs}]/u.test(token)) return token;
    throw this.badReply(`its ${name} is malformed`);
  }

  count(name: string): number {
    const digits = this.text(name).trim();
    if (!/^\d{1,15}$/.test(digits)) throw this.badReply(`its ${name} is not a number`);
    return Number(digits);
  }

  badReply(what: string): StorageError {
    return badReply(this.#httpStatus, what);
  }

  #named(name: string): unknown[] {
    const content = this.#content;
    if (typeof content !== 'object' || content === null) return [];
    const found: unknown = Reflect.get(content, name);
    return Array.isArray(found) ? found : [];
  }
}

/** Parses a reply's root element. Returns undefined unless it is complete and has this name. */
export function findRoot({ body, status }: HttpReply, name: string): XmlElement | undefined {
  const text = new TextDecoder().decode(body).trimEnd();
  if (ROOT_TAG.exec(text)?.[1] !== name || !text.endsWith(`</${name}>`)) return undefined;
  // S3 declares no entities, so refuse declarations, which could expand without limit.
  if (/<!(?!\[CDATA\[|--)/.test(text)) return undefined;
  try {
    return new XmlElement(parser.parse(text.trimStart()), status).children(name)[0];
  } catch {
    return undefined;
  }
}

export function readRoot(reply: HttpReply, name: string): XmlElement {
  const root = findRoot(reply, name);
  if (!root) throw badReply(reply.status, `it is not S3's ${name}`);
  return root;
}

export function escapeXml(text: string): string {
  return text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}

function decodeEntities(text: string): string {
  return text.replace(/&(#\d{1,7}|#x[\da-f]{1,6}|[a-z]{2,4});/gi, (entity, name: string) => {
    if (!name.startsWith('#')) return ENTITIES.get(name) ?? entity;
    const codePoint = Number(`0${name.slice(1)}`);
    return codePoint <= MAX_CODE_POINT ? String.fromCodePoint(codePoint) : entity;
  });
}
