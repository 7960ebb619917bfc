/**
 * A real Tahoe-LAFS 1.20.0 grid on loopback. The first use installs it under .cache/.
 *
 *     const grid = await startTahoeGrid({ servers: 10, client: true });
 *     const storages = grid.servers.map(({ nurl, permutationSeed }) =>
 *       tahoeServer({ url: nurl, permutationSeed }),
 *     );
 *     const cap = await grid.client.put(bytes);
 *     await grid.stop();
 *
 * Options
 *   servers   a count, or a list with each server's options:
 *               readOnly: true     it takes no shares
 *               full: true         it reserves more space than any disk has
 *               storageDir: PATH   it serves this directory, which stop() leaves in place
 *   client    true for a stock client at 3-of-10, happy 7, or { needed, happy, total, segmentBytes }
 *   parent    where to make the grid's directory, if not in the temporary folder
 *
 * grid
 *   servers, client, directory
 *   introducer                  only beside a client
 *   stop()                      kills every node and removes the directory
 *
 * Every node (a server, the client, the introducer)
 *   nodeDir, pid                pid is undefined while it is down
 *   kill(), stop()              SIGKILL and SIGTERM; both wait for the exit
 *   start(), restart()          the same port, key and shares; restart() is kill(), then start()
 *
 * A server
 *   nurl, port, storageDir
 *   nurlVia(port)               its NURL with another loopback port, such as a proxy's
 *   permutationSeed             as bytes; permutationSeedBase32 has it as the config writes it
 *
 * The client, which is connected to every server when the grid is returned
 *   url                         of its web API
 *   convergenceSecret           as bytes
 *   put(bytes | path)           → cap
 *   get(cap), get(cap, path)    → Buffer, or writes the file
 *   check(cap, { verify })      → Tahoe's results: healthy, recoverable, 'count-happiness', …;
 *                               verify is true by default
 *   tahoe(...args)              runs the CLI on this node → standard output
 *   waitForServers(count)       for after a restart
 *
 * If this process dies, the nodes see their standard input close, and exit.
 */
import { createHash, X509Certificate } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { freePort } from './free-port.js';
import { TahoeClient } from './tahoe-client.js';
import { installTahoe } from './tahoe-install.js';
import { TahoeNode } from './tahoe-node.js';

export { installTahoe };

export async function startTahoeGrid({ servers = 10, client = false, parent = tmpdir() } = {}) {
  const command = await installTahoe();
  const directory = await mkdtemp(join(parent, 'waybill-tahoe-'));
  const settings = Array.isArray(servers) ? servers : Array.from({ length: servers }, () => ({}));
  const grid = {
    directory,
    introducer: client
      ? new TahoeNode(command, 'introducer', join(directory, 'introducer'))
      : undefined,
    servers: settings.map((_, at) => new TahoeNode(command, 'client', join(directory, `s${at}`))),
    client: client
      ? new TahoeClient(command, join(directory, 'client'), await freePort())
      : undefined,
    async stop() {
      await Promise.all([grid.introducer, grid.client, ...grid.servers].map((n) => n?.retire()));
      await rm(directory, { recursive: true, force: true, maxRetries: 3 });
    },
  };
  try {
    const furl = grid.introducer && (await startIntroducer(grid.introducer));
    await Promise.all([
      ...grid.servers.map((server, at) => startServer(server, `s${at}`, furl, settings[at])),
      grid.client && startClient(grid.client, furl, client === true ? {} : client),
    ]);
    await grid.client?.waitForServers(settings.length);
    return grid;
  } catch (error) {
    await grid.stop();
    throw error;
  }
}

async function startIntroducer(introducer) {
  await introducer.create({ node: listeningOn(await freePort()) });
  await introducer.start();
  return introducer.readText('private/introducer.furl');
}

async function startServer(server, nickname, furl, { readOnly = false, full = false, storageDir }) {
  server.port = await freePort();
  server.storageDir = resolve(storageDir ?? join(server.nodeDir, 'storage'));
  await server.create({
    node: { nickname, ...listeningOn(server.port) },
    // Every server is also a client of the others, and over HTTP it would poll each once a second.
    client: { force_foolscap: true },
    storage: {
      enabled: true,
      readonly: readOnly,
      reserved_space: full ? '1000000T' : '0',
      storage_dir: server.storageDir,
    },
  });
  if (furl) await introduce(server, furl);
  await server.start();

  const { publicKey } = new X509Certificate(await server.readText('private/node.pem'));
  const keyHash = createHash('sha256')
    .update(publicKey.export({ type: 'spki', format: 'der' }))
    .digest('base64url');
  const swissnum = (await server.readText('private/storage.furl')).split('/').at(-1);
  server.nurlVia = (port) => `pb://${keyHash}@127.0.0.1:${port}/${swissnum}#v=1`;
  server.nurl = server.nurlVia(server.port);
  server.permutationSeedBase32 = await server.readText('permutation-seed');
  server.permutationSeed = fromBase32(server.permutationSeedBase32);
}

async function startClient(client, furl, { needed = 3, happy = 7, total = 10, segmentBytes }) {
  await client.create({
    node: {
      nickname: 'client',
      'web.port': `tcp:${new URL(client.url).port}:interface=127.0.0.1`,
      'tub.port': 'disabled',
      'tub.location': 'disabled',
    },
    client: {
      'shares.needed': needed,
      'shares.happy': happy,
      'shares.total': total,
      ...(segmentBytes && { 'shares._max_immutable_segment_size_for_testing': segmentBytes }),
    },
    storage: { enabled: false },
  });
  await introduce(client, furl);
  await client.start();
  client.convergenceSecret = fromBase32(await client.readText('private/convergence'));
}

function listeningOn(port) {
  return { 'tub.port': `tcp:${port}:interface=127.0.0.1`, 'tub.location': `tcp:127.0.0.1:${port}` };
}

function introduce(node, furl) {
  const path = join(node.nodeDir, 'private', 'introducers.yaml');
  return writeFile(path, `introducers:\n  default:\n    furl: ${furl}\n`);
}

export function fromBase32(text) {
  const digits = [...text].map((character) =>
    'abcdefghijklmnopqrstuvwxyz234567'.indexOf(character),
  );
  const bits = digits.map((digit) => digit.toString(2).padStart(5, '0')).join('');
  return Uint8Array.from(bits.match(/.{8}/g), (byte) => parseInt(byte, 2));
}
