import { badReply, type HttpReply, type HttpRequest } from '../http/http-message.js';
import { quoteServerText } from '../http/server-text.js';
import { faultOfStatus } from '../http/status-fault.js';
import { StorageError } from '../storage-error.js';
import type { Call, ServerSecrets } from '../storage-server.js';
import { AddressChooser } from './address-chooser.js';
import { MAX_MESSAGE_BYTES } from './messages.js';
import type { Nurl } from './nurl.js';

/** The server closes a connection after 60 idle seconds, so the client must do so sooner. */
const IDLE_MS = 45_000;
const MAX_CONNECTIONS = 32;

const SECRET_KINDS = {
  upload: 'upload-secret',
  leaseRenew: 'lease-renew-secret',
  leaseCancel: 'lease-cancel-secret',
  writeEnabler: 'write-enabler',
} as const;

/** A request of the HTTP storage protocol. */
export interface TahoeRequest
  extends Pick<HttpRequest, 'method' | 'body'>, Partial<Pick<HttpRequest, 'headers'>> {
  /** Completes the error message "The server refused to …". */
  readonly purpose: string;
  /** What follows `/storage/v1/`. */
  readonly path: string;
  /** The server refuses a secret that a request does not need. */
  readonly secrets?: { readonly of: ServerSecrets; readonly kinds: (keyof typeof SECRET_KINDS)[] };
  /** The HTTP statuses that are valid answers. Any other is an error. */
  readonly validStatuses: readonly number[];
  /** For a read: the maximum length of the reply. */
  readonly dataBytes?: number;
  /** The maximum length of any other reply. The default is `MAX_MESSAGE_BYTES`. */
  readonly messageBytes?: number;
}

/** Sends authorised requests to one server, and turns its refusals into errors. */
export class TahoeClient {
  readonly #http: AddressChooser;
  readonly #swissnum: string;
  readonly #authorization: string;

  constructor({ locations, keyHash, swissnum }: Nurl) {
    this.#http = new AddressChooser(locations, {
      keyHash,
      secure: true,
      idleMs: IDLE_MS,
      maxConnections: MAX_CONNECTIONS,
    });
    this.#swissnum = swissnum;
    this.#authorization = `Tahoe-LAFS ${base64(swissnum)}`;
  }

  async send(request: TahoeRequest, call: Call): Promise<HttpReply> {
    const { method, body, dataBytes } = request;
    const reply = await this.#http.send(
      {
        method,
        path: `/storage/v1/${request.path}`,
        headers: this.#headersOf(request),
        body,
        maxReplyBytes: dataBytes ?? request.messageBytes ?? MAX_MESSAGE_BYTES,
        // Only reads report progress, so a server cannot avoid the time-out by trickling a message.
        onProgress: dataBytes === undefined ? undefined : call.onProgress,
      },
      call.signal,
    );
    if (request.validStatuses.includes(reply.status) && !refusesSwissnum(reply)) return reply;
    throw this.#toError(request, reply);
  }

  close(): void {
    this.#http.close();
  }

  #headersOf({ headers, secrets }: TahoeRequest): HttpRequest['headers'] {
    return {
      authorization: this.#authorization,
      ...headers,
      // The server requires one header line per secret, and refuses a comma-separated list.
      ...(secrets && {
        'x-tahoe-authorization': secrets.kinds.map(
          (kind) =>
            `${SECRET_KINDS[kind]} ${base64(secrets.of[kind === 'writeEnabler' ? 'upload' : kind])}`,
        ),
      }),
    };
  }

  #toError({ purpose, secrets }: TahoeRequest, reply: HttpReply): StorageError {
    const httpStatus = reply.status;
    if (httpStatus < 300) return badReply(httpStatus, `that is no answer when asked to ${purpose}`);
    const known = secrets ? [secrets.of.upload, secrets.of.leaseRenew, secrets.of.leaseCancel] : [];
    const quoted = quoteServerText(reply.body, [this.#swissnum, ...known]);
    const detail = quoted === '' ? `HTTP ${httpStatus}` : `HTTP ${httpStatus}: ${quoted}`;
    const message = `The server refused to ${purpose} (${detail}).${adviceFor(reply)}`;
    return new StorageError(faultOfStatus(httpStatus), message, { httpStatus });
  }
}

/** A 401 has a body if the swissnum is wrong, and none if the share belongs to another uploader. */
function refusesSwissnum({ status, body }: HttpReply): boolean {
  return status === 401 && body.length > 0;
}

function adviceFor(reply: HttpReply): string {
  if (refusesSwissnum(reply)) return ' The swissnum in its address is wrong: copy the NURL again.';
  if (reply.status === 401) return ' Another uploader is sending that share.';
  return reply.status === 409 ? ' It holds other bytes for that share.' : '';
}

function base64(secret: string | Uint8Array): string {
  return Buffer.from(secret).toString('base64');
}
