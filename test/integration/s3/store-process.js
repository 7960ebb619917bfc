// Stores a share and reads it back, and prints "stored" or the error: node store-process.js OPTIONS
import { s3Server } from '../../../dist/src/storage/s3/s3-server.js';
import { ShareFixture } from '../../../dist/src/testing/conformance/share-fixture.js';

const server = s3Server(JSON.parse(process.argv[2]));
try {
  await new ShareFixture(server, 'small').finish(0);
  console.log('stored');
} catch ({ fault, message }) {
  console.log(`${fault}: ${message}`);
}
// The server is not closed: idle connections must not keep the process alive.
