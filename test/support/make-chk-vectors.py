"""Prints test vectors. Run it with a Python that has tahoe-lafs 1.20.0:

    python test/support/make-chk-vectors.py > fixtures/chk-vectors.json
    python test/support/make-chk-vectors.py --wide

Tahoe-LAFS's own encoder and share writer do all the work. Only the servers are replaced, by
buffers. In the fixture, a file's content is the AES-128-CTR key stream of the zero key, from a zero
counter. `--wide` prints the 120 vectors of `npm run test:cases`, whose content is a repeated seed.
"""

import base64
import hashlib
import itertools
import json
import struct
import sys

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

# The wide vectors are every combination of these. The sizes lie around whole numbers of segments.
WIDE_SEGMENT_SIZE = 128 * KIB
WIDE_SIZES = [56, KIB, 4 * KIB, 4 * MIB]
WIDE_SIZES += [edge + step for edge in (WIDE_SEGMENT_SIZE, 2 * MIB, 8 * MIB) for step in (-1, 1)]
WIDE_SHARES = [(1, 1), (1, 3), (2, 3), (3, 10), (71, 255), (101, 256)]
# convergence secret, seed of the content
WIDE_INPUTS = [
    (bytes([7] * 16), b"w"),
    (bytes(range(32)), hashlib.sha256(b"waybill").digest()[:31]),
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


def key_stream(size):
    return Cipher(algorithms.AES(bytes(16)), modes.CTR(bytes(16))).encryptor().update(bytes(size))


async def encode_file(content, convergence, needed, total, segment_size, version):
    size = len(content)
    data = upload.Data(content, convergence)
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


async def fixture():
    vectors = []
    for case in CASES:
        inputs = dict(zip(("size", "needed", "total", "segmentSize", "version"), case))
        size, *parameters = case
        vectors.append({**inputs, **await encode_file(key_stream(size), CONVERGENCE, *parameters)})
    about = (
        f"Made with Tahoe-LAFS {allmydata.__version__} by test/support/make-chk-vectors.py. "
        "sharesSha256 covers all shares end to end, each with its proof sorted by node number."
    )
    return {"about": about, "convergence": CONVERGENCE.hex(), "vectors": vectors}


async def wide_vectors():
    vectors = []
    combinations = itertools.product(sorted(WIDE_SIZES), WIDE_SHARES, WIDE_INPUTS)
    for size, (needed, total), (convergence, seed) in combinations:
        content = (seed * (size // len(seed) + 1))[:size]
        encoded = await encode_file(content, convergence, needed, total, WIDE_SEGMENT_SIZE, 1)
        vectors.append(
            {
                "convergence": base64.b64encode(convergence).decode(),
                "seed": base64.b64encode(seed).decode(),
                "size": size,
                "needed": needed,
                "total": total,
                "segmentSize": WIDE_SEGMENT_SIZE,
                "cap": encoded["cap"],
            }
        )
    return vectors


async def main(_reactor):
    made = await (wide_vectors() if "--wide" in sys.argv else fixture())
    print(json.dumps(made, indent=2))


task.react(main)
