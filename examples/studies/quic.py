"""A QUIC download with aioquic: quic.py serve | quic.py fetch HOST"""

import asyncio
import contextlib
import datetime
import ssl
import sys

from aioquic.asyncio import connect, serve
from aioquic.quic.configuration import QuicConfiguration
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from programs import PORT, count, reporting

SIZE_BYTES = 100_000_000


async def serve_file() -> None:
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=server")
    now = datetime.datetime.now(datetime.UTC)
    settings = QuicConfiguration(
        is_client=False, alpn_protocols=["bulk"], congestion_control_algorithm="cubic"
    )
    settings.private_key = key
    settings.certificate = x509.CertificateBuilder(
        name, name, key.public_key(), 1, now, now + datetime.timedelta(days=1)
    ).sign(key, hashes.SHA256())
    writers = []

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writers.append(writer)
        writer.write(bytes(SIZE_BYTES))
        writer.write_eof()

    await serve("0.0.0.0", PORT, configuration=settings, stream_handler=answer)
    await asyncio.Future()


async def fetch(host: str) -> None:
    settings = QuicConfiguration(alpn_protocols=["bulk"], verify_mode=ssl.CERT_NONE)
    async with connect(host, PORT, configuration=settings) as connection:
        reader, writer = await connection.create_stream()
        writer.write(b"GET")
        while count(len(await reader.read(1 << 16))):
            pass


if __name__ == "__main__":
    with reporting() if sys.argv[1] == "fetch" else contextlib.suppress(KeyboardInterrupt):
        asyncio.run(fetch(sys.argv[2]) if sys.argv[1] == "fetch" else serve_file())
