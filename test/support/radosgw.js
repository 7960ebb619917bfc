/**
 * A real S3 server on loopback: Ceph's radosgw, over one monitor and one OSD that keeps its data in
 * memory. `.ci/install-packages` installs it.
 *
 *     const ceph = await startRadosgw();
 *     const bucket = await createBucket(ceph);   // of s3-bucket.js
 *     await ceph.stop();
 *
 * ceph
 *   port                      where it speaks S3. It also knows buckets as BUCKET.s3.test
 *   accessKey, secretKey      of a user who may make buckets
 *   admin(...args)            runs radosgw-admin → standard output
 *   stop()                    kills the daemons and removes their directory
 *
 * If this process dies, the kernel kills the daemons.
 */
import { execFile, spawn } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { freePort } from './free-port.js';

const START_MS = 300_000;
const LOG_CHARACTERS = 4000;

export async function startRadosgw() {
  const directory = await mkdtemp(join(tmpdir(), 'waybill-ceph-'));
  const cluster = new Cluster(directory);
  const ceph = {
    port: await freePort(),
    accessKey: randomBytes(10).toString('hex').toUpperCase(),
    secretKey: `${randomBytes(27).toString('base64')}+/`,
    admin: (...args) => cluster.run('radosgw-admin', ...args),
    stop: () => cluster.stop(),
  };
  try {
    await cluster.start(ceph.port);
    const keys = [`--access-key=${ceph.accessKey}`, `--secret-key=${ceph.secretKey}`];
    await ceph.admin('user', 'create', '--uid=test', '--display-name=test', ...keys);
    return ceph;
  } catch (cause) {
    await cluster.stop();
    const advice = 'If it is not installed, run .ci/install-packages.';
    throw new Error(`Cannot start Ceph. ${advice}\n${cause.message}\n${cluster.log}`, { cause });
  }
}

class Cluster {
  log = '';
  #directory;
  #daemons = [];

  constructor(directory) {
    this.#directory = directory;
  }

  async start(port) {
    const at = (name) => join(this.#directory, name);
    const fsid = randomUUID();
    const osdId = randomUUID();
    const monitor = `[v2:127.0.0.1:${await freePort()}]`;
    await writeFile(at('ceph.conf'), configuration(this.#directory, fsid, monitor, port));
    await Promise.all(['mon', 'osd', 'rgw'].map((name) => mkdir(at(name))));

    await this.run('monmaptool', '--create', '--fsid', fsid, '--addv', 'a', monitor, at('monmap'));
    await this.run('ceph-mon', '--id', 'a', '--mkfs', '--monmap', at('monmap'));
    this.#spawn('ceph-mon', '--id', 'a');
    await this.run('ceph', 'osd', 'new', osdId);
    await this.run('ceph-osd', '--id', '0', '--mkfs', '--osd-uuid', osdId);
    this.#spawn('ceph-osd', '--id', '0');
    this.#spawn('radosgw');

    const deadline = Date.now() + START_MS;
    while (!(await answers(port))) {
      if (!this.#daemons.every(isRunning)) throw new Error('A daemon exited.');
      if (Date.now() > deadline) throw new Error('radosgw does not answer.');
      await delay(200);
    }
  }

  async run(command, ...args) {
    const options = { env: this.#environment(), timeout: START_MS };
    return (await promisify(execFile)(command, args, options)).stdout;
  }

  async stop() {
    const running = this.#daemons.filter(isRunning);
    await Promise.all(running.map((daemon) => daemon.kill('SIGKILL') && once(daemon, 'exit')));
    await rm(this.#directory, { recursive: true, force: true, maxRetries: 3 });
  }

  #spawn(command, ...args) {
    const daemon = spawn('setpriv', ['--pdeathsig', 'KILL', command, '-f', ...args], {
      env: this.#environment(),
      stdio: ['ignore', 'ignore', 'pipe'],
    });
    const note = (text) => (this.log = (this.log + text).slice(-LOG_CHARACTERS));
    daemon.on('error', note).stderr.on('data', note);
    this.#daemons.push(daemon);
  }

  #environment() {
    return { ...process.env, CEPH_CONF: join(this.#directory, 'ceph.conf'), CEPH_ARGS: '' };
  }
}

function isRunning(daemon) {
  return daemon.exitCode === null && daemon.signalCode === null;
}

function answers(port) {
  return fetch(`http://127.0.0.1:${port}/`, { signal: AbortSignal.timeout(5000) }).then(
    async (reply) => (await reply.text()).includes('ListAllMyBucketsResult'),
    () => false,
  );
}

function configuration(directory, fsid, monitor, port) {
  return `[global]
fsid = ${fsid}
mon host = ${monitor}
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
auth cluster required = none
auth service required = none
auth client required = none
ms mon client mode = crc
keyring = /dev/null
run dir = ${directory}
crash dir = ${directory}
admin socket =
log to file = false
mon cluster log to file = false
mon data = ${directory}/mon
mon data avail crit = 0
paxos propose interval = 0.05
osd data = ${directory}/osd
osd objectstore = memstore
memstore device bytes = ${16 * 2 ** 30}
osd pool default size = 1
osd pool default pg num = 1
osd pool default pgp num = 1
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
osd op num shards = 1
rgw data = ${directory}/rgw
rgw frontends = beast endpoint=127.0.0.1:${port}
rgw dns name = s3.test
rgw thread pool size = 16
rgw override bucket index max shards = 1
rgw gc obj min wait = 0
rgw gc processor period = 10
rgw enable lc threads = false
rgw dynamic resharding = false
`;
}
