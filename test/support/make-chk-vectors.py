"""Prints fixtures/chk-vectors.json. Run it with a Python that has tahoe-lafs 1.20.0:

    python test/support/make-chk-vectors.py > fixtures/chk-vectors.json

Tahoe-LAFS's own encoder and share writer do all the work. Only the servers are replaced, by
buffers. A file's content is the AES-128-CTR key stream of the zero key, from a zero counter.
"""

import hashlib
import json
import struct

import allmydata
from allmydata import uri
from allmydata.immutable import encode, layout, upload
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from twisted.internet import defer, task

KIB = 1024
MIB = 1024 * KIB
CONVERGENCE = bytes([7] * 32)

# size, needed, total, largest segment, share version
CASES = [
    (0, 3, 10, MIB, 1),
    (1, 3, 10, MIB, 1),
    (55, 3, 10, MIB, 1),
    (56, 3, 10, MIB, 1),
    (56, 1, 1, MIB, 1),
    (56, 256, 256, MIB, 1),
    (57, 3, 10, 1, 1),
    (1000, 2, 3, 100, 1),
    (1001, 2, 4, 100, 1),
    (4100, 2, 3, 4, 1),
    (16 * KIB, 3, 10, MIB, 1),
    (16 * KIB, 1, 256, 4 * KIB, 1),
    (50_000, 101, 256, 16 * KIB, 1),
    (70_001, 7, 7, 1000, 1),
    (MIB + 2, 3, 10, MIB, 1),
    (MIB + 3, 3, 10, MIB, 1),
    (2 * MIB + 5, 5, 8, 128 * KIB, 1),
    (3 * MIB + 1, 2, 3, 3 * MIB, 1),
    (56, 3, 10, MIB, 2),
    (300_000, 3, 10, 64 * KIB, 2),
]


class Bucket:
    """Stands for a share on a server, and for that server."""

    def __init__(self):
        self.share = bytearray()

    def callRemote(self, method, *arguments):
        if method == "write":
            offset, data = arguments
            assert offset == len(self.share)
            self.share += data
        return defer.succeed(None)

    def get_serverid(self):
        return b"%020d" % id(self)

    get_name = get_serverid


def with_sorted_proof(share, version):
    """Tahoe-LAFS writes a proof's entries in the order of a Python set, which no reader needs."""
    start, end = struct.unpack_from(*((">LL", share, 28) if version == 1 else (">QQ", share, 52)))
    entries = sorted(share[at : at + 34] for at in range(start, end, 34))
    return share[:start] + b"".join(entries) + share[end:]


async def encode_file(size, needed, total, segment_size, version):
    content = Cipher(algorithms.AES(bytes(16)), modes.CTR(bytes(16))).encryptor().update(bytes(size))
    data = upload.Data(content, CONVERGENCE)
    data.set_default_encoding_parameters(
        {"k": needed, "happy": 1, "n": total, "max_segment_size": segment_size}
    )
    if size <= upload.Uploader.URI_LIT_SIZE_THRESHOLD:
        return {"cap": (await upload.LiteralUploader().start(data)).get_uri().decode()}

    encoder = encode.Encoder()
    await encoder.set_encrypted_uploadable(upload.EncryptAnUploadable(data))
    layout.FORCE_V2 = version == 2
    shape = [encoder.get_param(name) for name in ("share_size", "block_size", "num_segments")]
    shape += [len(encode.HashTree([b""] * total).needed_hashes(0, include_leaf=True))]
    shape += [encoder.get_uri_extension_size()]
    buckets = [Bucket() for _ in range(total)]
    encoder.set_shareholders(
        {n: layout.make_write_bucket_proxy(b, b, *shape) for n, b in enumerate(buckets)},
        {n: {b.get_serverid()} for n, b in enumerate(buckets)},
    )
    verifier = await encoder.start()
    key = await data.get_encryption_key()
    cap = uri.CHKFileURI(key, verifier.uri_extension_hash, needed, total, size)
    shares = [with_sorted_proof(bytes(bucket.share), version) for bucket in buckets]
    return {
        "cap": cap.to_string().decode(),
        "shareBytes": len(shares[0]),
        "sharesSha256": hashlib.sha256(b"".join(shares)).hexdigest(),
    }


async def main(_reactor):
    vectors = []
    for case in CASES:
        inputs = dict(zip(("size", "needed", "total", "segmentSize", "version"), case))
        vectors.append({**inputs, **await encode_file(*case)})
    about = (
        f"Made with Tahoe-LAFS {allmydata.__version__} by test/support/make-chk-vectors.py. "
        "sharesSha256 covers all shares end to end, each with its proof sorted by node number."
    )
    print(json.dumps({"about": about, "convergence": CONVERGENCE.hex(), "vectors": vectors}, indent=2))


task.react(main)
