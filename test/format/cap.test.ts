import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { fromBase32, toBase32 } from '../../src/format/base32.js';
import { formatCap, parseCap, verifyCapOf } from '../../src/format/cap.js';
import { damaged, thrownBy } from './damage.js';
import samples from './tahoe-samples.json';

const { cap, verifyCap } = samples.files[0];
const [, , key, hash] = cap.split(':');

describe('base32', () => {
  it.each(Object.entries({ '': '', f: 'my', fo: 'mzxq', foo: 'mzxw6', foobar: 'mzxw6ytboi' }))(
    'spells "%s" as RFC 4648 does',
    (text, spelt) => {
      expect(toBase32(Buffer.from(text))).toBe(spelt);
      expect(fromBase32(spelt)).toEqual(new Uint8Array(Buffer.from(text)));
    },
  );

  it.each(['a', 'aaa', 'mz', 'MY', 'my==', 'm1'])('refuses %s', (text) => {
    expect(fromBase32(text)).toBeUndefined();
  });
});

describe('a cap', () => {
  it.each([
    cap,
    verifyCap,
    cap.replace('CHK', 'DIR2-CHK'),
    verifyCap.replace('CHK', 'DIR2-CHK'),
    'URI:LIT:',
    'URI:LIT:nbuq',
    'URI:DIR2-LIT:',
  ])('reads and prints back: %s', (text) => {
    expect(parseCap(text).kind).toBe(text.split(':')[1]);
    expect(formatCap(parseCap(text))).toBe(text);
  });

  it('has a verify cap unless it is a literal', () => {
    expect(verifyCapOf(parseCap(cap))).toEqual(parseCap(verifyCap));
    expect(verifyCapOf(parseCap(verifyCap))).toEqual(parseCap(verifyCap));
    expect(verifyCapOf(parseCap(cap.replace('CHK', 'DIR2-CHK'))).kind).toBe('DIR2-CHK-Verifier');
    expect(verifyCapOf(parseCap('URI:LIT:nbuq'))).toBeUndefined();
  });

  it.each([
    `\ufeff  ${cap}\r\n`,
    `"${cap}"`,
    `“${cap}”`,
    `<${cap}>`,
    cap.replace(/.{30}/g, '$&\r\n   '),
    encodeURIComponent(`'${cap}'\n`),
    encodeURIComponent(encodeURIComponent(cap)).replace(/.{7}/g, '$&\n'),
    `imm.${cap}`,
  ])('can be pasted as %j', (text) => {
    expect(formatCap(parseCap(text))).toBe(cap);
  });

  it.each(['SSK', 'SSK-RO', 'MDMF', 'MDMF-Verifier', 'DIR2', 'DIR2-RO', 'DIR2-MDMF-RO'])(
    'of kind %s is named as mutable and unsupported',
    (kind) => {
      const error = thrownBy(() => parseCap(`URI:${kind}:${key}:${hash}`));
      expect(error.code).toBe('UNSUPPORTED');
      expect(error.message).toContain(kind.startsWith('DIR2') ? 'directory (' : 'file (');
      expect(error.message).toMatch(/mutable.*unsupported/);
      expect(error.message).not.toContain(key);
    },
  );

  it.each([
    '',
    key,
    `URI:${key}`,
    'URI:LIT',
    `${cap}:1`,
    cap.replace(':3:10:', ':11:10:'),
    cap.replace(':3:10:', ':0:10:'),
    cap.replace(':3:10:', ':3:257:'),
    `${cap}00000000000000000`,
    cap.replace(key, key.slice(2)),
    `URI:LIT:${'a'.repeat(80_000)}`,
  ])('is refused without being repeated (%#)', (text) => {
    const error = thrownBy(() => parseCap(text));
    expect(error.code).toBe('INVALID_CAP');
    expect(error.message).not.toContain(key.slice(2));
  });

  it('parses or gives a typed error when damaged', () => {
    const property = fc.property(damaged(Buffer.from(cap)), (bytes) => {
      const error = thrownBy(() => formatCap(parseCap(bytes.toString())));
      if (!error) return;
      expect(error.code).toBe('INVALID_CAP');
      expect(error.message).not.toMatch(/[a-z2-7]{13}/);
    });
    fc.assert(property, { seed: 2, numRuns: 1000 });
  });
});
