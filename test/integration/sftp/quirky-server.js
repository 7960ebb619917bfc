// node quirky-server.js FILE: OpenSSH's sftp-server behind a filter that imitates other servers and
// their faults. FILE is JSON, and is read again for every request.
//
//   refuse    { NAME: status } answers each request of that kind with that status
//   failAt    fails the one write that covers this position, and lets later ones through
//   full      reports no free space
//   windows   refuses to open a directory as a file, or to rename a file that it has open
//   shortRead gives at most this many bytes for a read
//   trace     a file to which each request is appended, with the id of this process
import { spawn } from 'node:child_process';
import { appendFileSync, readFileSync, statSync } from 'node:fs';
import { SFTP_SERVER } from '../../support/sshd.js';

const NAMES = { 3: 'open', 4: 'close', 5: 'read', 6: 'write', 13: 'remove', 18: 'rename' };
const INIT = 1;
const EXTENDED = 200;
const STATUS = 101;
const HANDLE = 102;
const EXTENDED_REPLY = 201;
const DENIED = 3;
const FAILURE = 4;

const server = spawn(SFTP_SERVER, [], { stdio: ['pipe', 'pipe', 'inherit'] });
const quirks = () => JSON.parse(readFileSync(process.argv[2], 'utf8'));
/** Paths by request id, and then by handle. */
const opening = new Map();
const open = new Map();

function onPackets(stream, handle) {
  let rest = Buffer.alloc(0);
  stream.on('data', (chunk) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= 4 && rest.length >= 4 + rest.readUInt32BE()) {
      const packet = rest.subarray(0, 4 + rest.readUInt32BE());
      rest = rest.subarray(packet.length);
      handle(packet, packet[4], packet.readUInt32BE(5));
    }
  });
}

const textAt = (packet, at) => packet.toString('latin1', at + 4, at + 4 + packet.readUInt32BE(at));

function refusalOf(packet, type, id) {
  const { refuse = {}, failAt, windows, shortRead, trace } = quirks();
  const extension = type === EXTENDED ? textAt(packet, 9) : undefined;
  const name = extension?.replace(/^posix-|@.*/g, '') ?? NAMES[type];
  const start = extension ? 13 + extension.length : 9;
  const subject = textAt(packet, start);
  const next = start + 4 + subject.length;
  if (trace && name) {
    appendFileSync(trace, `${name} ${open.get(subject) ?? subject} by ${process.pid}\n`);
  }
  if (name === 'open') opening.set(id, subject);
  if (name === 'close') open.delete(subject);
  if (name === 'read' && shortRead) {
    packet.writeUInt32BE(Math.min(shortRead, packet.readUInt32BE(next + 8)), next + 8);
  }
  if (name === 'write') {
    const position = Number(packet.readBigUInt64BE(next));
    if (position <= failAt && failAt < position + packet.readUInt32BE(next + 8)) return FAILURE;
  }
  if (windows && name === 'rename' && [...open.values()].includes(subject)) return DENIED;
  const isDirectory = () => statSync(subject, { throwIfNoEntry: false })?.isDirectory();
  return windows && name === 'open' && isDirectory() ? FAILURE : refuse[name];
}

onPackets(process.stdin, (packet, type, id) => {
  const status = type === INIT ? undefined : refusalOf(packet, type, id);
  if (status === undefined) return server.stdin.write(packet);
  const reply = Buffer.of(0, 0, 0, 9, STATUS, 0, 0, 0, 0, 0, 0, 0, status);
  reply.writeUInt32BE(id, 5);
  process.stdout.write(reply);
});
onPackets(server.stdout, (packet, type, id) => {
  if (type === HANDLE) open.set(textAt(packet, 9), opening.get(id));
  if (type === EXTENDED_REPLY && quirks().full) packet.writeBigUInt64BE(0n, 9 + 4 * 8);
  process.stdout.write(packet);
});
process.stdin.on('end', () => server.stdin.end());
