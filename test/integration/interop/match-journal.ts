import { expect } from 'vitest';

/**
 * Pairs each answer in an upload's journal with one exchange at the tap of its server, `s0` being
 * the first, by method, path, range and status. None may be left over on either side, except that
 * a request which the upload abandoned may have reached the server or not.
 */
export async function expectJournalToMatch(waybill, id, taps) {
  const { storageIndex } = await waybill.status(id);
  const answers = [];
  for await (const entry of waybill.history.log(id, { type: 'answered' })) answers.push(entry);

  for (const [at, { exchanges }] of taps.entries()) {
    const unpaired = exchanges.map(({ method, path, range = '', status }) => ({
      request: `${method} ${path.replace('/storage/v1/', '')} ${range}`.trim(),
      status,
    }));
    const pair = (isMatch) => {
      const found = unpaired.findIndex(isMatch);
      return found >= 0 && unpaired.splice(found, 1);
    };
    const own = answers.filter(({ server }) => server === `s${at}`);
    for (const { sent, httpStatus = 'broken' } of own.filter((a) => a.status !== 'abandoned')) {
      const wanted = { request: requestOf(sent, storageIndex), status: httpStatus };
      const paired = pair((seen) => seen.request === wanted.request && seen.status === httpStatus);
      expect(paired, `s${at}, request ${sent.request}`).toEqual([wanted]);
    }
    for (const { sent } of own.filter(({ status }) => status === 'abandoned')) {
      pair(({ request }) => request === requestOf(sent, storageIndex));
    }
    expect(unpaired, `s${at}`).toEqual([]);
  }
  return answers;
}

function requestOf({ op, share, offset, length }, storageIndex) {
  const file = `immutable/${storageIndex}`;
  return {
    describe: 'GET version',
    list: `GET ${file}/shares`,
    allocate: `POST ${file}`,
    probe: `PATCH ${file}/${share} bytes 0-0/*`,
    append: `PATCH ${file}/${share} bytes ${offset}-${offset + length - 1}/*`,
    abort: `PUT ${file}/${share}/abort`,
    renew: `PUT lease/${storageIndex}`,
    read: `GET ${file}/${share} bytes=${offset}-${offset + length - 1}`,
    discard: `POST ${file}/${share}/corrupt`,
  }[op];
}
