import { startTahoeGrid } from '../../support/tahoe-grid.js';

/** Starts the ten servers and the stock client that all tests share but those that kill servers. */
export default async function startGrid(project) {
  // The suite's variables are set in its tests, but not here.
  const parent = project.config.env.TMPDIR;
  const { servers, client, stop } = await startTahoeGrid({ servers: 10, client: true, parent });
  project.provide('grid', {
    servers: servers.map((server) => ({ ...server, nurlVia: undefined })),
    client: { nodeDir: client.nodeDir, webPort: new URL(client.url).port },
  });
  return stop;
}
