/**
 * Loaded with `--import`. Before each write to a file in a folder's `shares/incoming`, it appends
 * the share's number and the range of the share's bytes to the file that WRITE_LEDGER names.
 */
import fs from 'node:fs';

const CONTAINER_HEADER_BYTES = 12;
const ledger = fs.openSync(process.env.WRITE_LEDGER, 'a');
const paths = new Map();

fs.open = new Proxy(fs.open, {
  apply(open, self, args) {
    const opened = (error, descriptor) => {
      paths.set(descriptor, String(args[0]));
      args.at(-1)(error, descriptor);
    };
    return Reflect.apply(open, self, args.with(-1, opened));
  },
});

fs.write = new Proxy(fs.write, {
  apply(write, self, args) {
    const [descriptor, , , length, position] = args;
    const share = /\/shares\/incoming\/[a-z2-7]{26}\.(\d+)\./.exec(paths.get(descriptor))?.[1];
    if (share !== undefined) {
      const [begin, end] = [position, position + length].map((at) =>
        Math.max(0, at - CONTAINER_HEADER_BYTES),
      );
      fs.writeSync(ledger, `${JSON.stringify({ share: Number(share), begin, end })}\n`);
    }
    return Reflect.apply(write, self, args);
  },
});
