import assert from 'node:assert/strict';
import { StorageError } from '../../storage/storage-error.js';
import { type Checks, type ConformanceOptions, withConnection } from './conformance-case.js';
import { ShareFixture } from './share-fixture.js';

const NONE = { found: 'none', offset: 0 };

/** Checks of reserving space and releasing it. */
export const reservingChecks = (size: 'small' | 'large'): Checks => ({
  [`knows nothing of a ${size} share that was never allocated`]: async (server) => {
    const fixture = new ShareFixture(server, size);
    assert.deepEqual(await fixture.probe(0), NONE);
    assert.equal(await fixture.abort(0), false);
    assert.equal(await fixture.append(0, 0), 'gone');
    assert.deepEqual(await fixture.list(), []);
  },

  [`finds a ${size} share once it is allocated`]: async (server) => {
    const fixture = new ShareFixture(server, size);
    await fixture.begin(0, 0);
    const { found, offset } = await fixture.probe(0);
    assert.equal(found, 'ours');
    // A back end may probe by writing the first byte, which is always zero.
    assert.ok(offset <= 1, `an empty share is at offset ${offset}`);
    await fixture.finish(0);
  },

  [`gives back one ${size} share, once`]: async (server) => {
    const fixture = new ShareFixture(server, size);
    const last = fixture.writes.length - 1;
    await fixture.begin(1, last);
    await fixture.begin(10, 0);
    assert.equal(await fixture.abort(1), true);
    assert.equal(await fixture.abort(1), false);
    assert.deepEqual(await fixture.probe(1), NONE);
    assert.equal(await fixture.append(1, last), 'gone');
    assert.deepEqual(await fixture.list(), []);
    assert.equal(await fixture.abort(10), true);
    await fixture.store(1);
    await fixture.assertStored(1);
  },
});

/** Checks of resuming a share that is partly written. */
export const resumingChecks = ({ connect }: ConformanceOptions): Checks => ({
  'tells a new connection how far a share got': async (server) => {
    const fixture = new ShareFixture(server, 'large');
    await withConnection(connect, (earlier) => fixture.onConnection(earlier).begin(0, 2));
    assert.deepEqual(await fixture.probe(0), { found: 'ours', offset: fixture.range(2).offset });
    await fixture.finish(0);
  },

  'keeps progress through a repeated allocation': async (server) => {
    const fixture = new ShareFixture(server, 'large');
    await fixture.begin(0, 2);
    const { alreadyHave, allocated } = await fixture.allocate(0);
    assert.deepEqual(alreadyHave, []);
    // A caller that is granted a share starts at 0, so that must work as well.
    if (allocated.includes(0)) assert.equal(await fixture.append(0, 0), 'partial');
    assert.deepEqual(await fixture.probe(0), { found: 'ours', offset: fixture.range(2).offset });
    await fixture.finish(0);
  },

  'keeps progress through a late repeat of an earlier write': async (server) => {
    const fixture = new ShareFixture(server, 'large');
    await fixture.begin(0, 2);
    assert.equal(await fixture.append(0, 1), 'partial');
    assert.equal(await fixture.append(0, 0), 'partial');
    assert.deepEqual(await fixture.probe(0), { found: 'ours', offset: fixture.range(2).offset });
    await fixture.finish(0);
  },

  'never completes a share with a hole': async (server) => {
    const fixture = new ShareFixture(server, 'large');
    await fixture.begin(0, 2);
    await fixture.abort(0);
    await fixture.begin(0, 1);
    assert.notEqual(await fixture.append(0, 2).catch(goneIfRefused), 'complete');
    assert.deepEqual(await fixture.list(), []);
    const { offset } = await fixture.probe(0);
    assert.ok(offset <= fixture.range(1).offset, 'the probe passed over a hole');
    await fixture.abort(0);
  },
});

/** Checks of two homes that upload the same share. */
export const twoUploaderChecks = ({ seesForeignPartials }: ConformanceOptions): Checks => ({
  'keeps a partial share from other secrets': async (server) => {
    const fixture = new ShareFixture(server, 'large');
    const other = fixture.otherUploader();
    await fixture.begin(0, 1);
    const found = seesForeignPartials ? 'foreign' : 'none';
    assert.deepEqual(await other.probe(0), { found, offset: 0 });
    assert.equal(await other.abort(0), false);
    assert.equal(await other.append(0, 1).catch(goneIfRefused), 'gone');
    assert.deepEqual(await fixture.probe(0), { found: 'ours', offset: fixture.range(1).offset });
    await fixture.finish(0);
  },

  'ends with a good share when two secrets want it': async (server) => {
    const fixture = new ShareFixture(server, 'large');
    const other = fixture.otherUploader();
    await fixture.begin(0, 2);
    if (seesForeignPartials) assert.deepEqual((await other.allocate(0)).allocated, []);
    else await other.store(0);
    assert.notEqual(await fixture.append(0, 2), 'partial');
    await fixture.abort(0);
    await other.abort(0);
    await fixture.assertStored(0);
  },
});

/** Converts a `StorageError` to `gone`. A back end may answer a misplaced write either way. */
function goneIfRefused(error: unknown): 'gone' {
  if (error instanceof StorageError) return 'gone';
  throw error;
}
