import { execFile } from 'node:child_process';
import { createReadStream, createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { request } from 'node:http';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { promisify } from 'node:util';
import { TahoeNode, until } from './tahoe-node.js';

/** The stock client, driven through its web API. tahoe-grid.js lists what it offers. */
export class TahoeClient extends TahoeNode {
  #command;

  constructor(command, nodeDir, webPort) {
    super(command, 'client', nodeDir);
    this.#command = command;
    this.url = `http://127.0.0.1:${webPort}`;
  }

  async put(content) {
    const isPath = typeof content === 'string';
    const length = isPath ? (await stat(content)).size : content.length;
    const body = isPath ? createReadStream(content) : Readable.from([content]);
    return text(await this.#ask('PUT', '/uri', { body, length }));
  }

  async get(cap, path) {
    const reply = await this.#ask('GET', `/uri/${encodeURIComponent(cap)}`);
    return path === undefined ? buffer(reply) : pipeline(reply, createWriteStream(path));
  }

  async check(cap, { verify = true } = {}) {
    const path = `/uri/${encodeURIComponent(cap)}?t=check&verify=${verify}&output=json`;
    return JSON.parse(await text(await this.#ask('POST', path))).results;
  }

  async tahoe(...args) {
    const all = ['--node-directory', this.nodeDir, ...args];
    return (await promisify(execFile)(this.#command, all, { maxBuffer: 2 ** 28 })).stdout;
  }

  async waitForServers(count) {
    await until(`the client to reach ${count} servers`, async () => {
      const { servers } = JSON.parse(await text(await this.#ask('GET', '/?t=json')));
      return servers.filter((server) => server.connection_status === 'connected').length >= count;
    });
  }

  async #ask(method, path, { body = Readable.from([]), length = 0 } = {}) {
    const reply = await new Promise((resolve, reject) => {
      const options = { method, agent: false, headers: { 'content-length': length } };
      const outgoing = request(this.url + path, options, resolve).on('error', reject);
      pipeline(body, outgoing).catch(reject);
    });
    if (reply.statusCode < 300) return reply;
    throw new Error(
      `Stock Tahoe answered ${method} with ${reply.statusCode}: ${await text(reply)}`,
    );
  }
}
