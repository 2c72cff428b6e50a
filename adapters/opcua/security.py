"""Certificates and logins. A server is trusted only if it shows the one certificate that the scenario names."""

import hashlib
import os
import socket
from datetime import UTC, datetime
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import cert_gen, security_policies
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from adapters.link import LinkError
from adapters.opcua.settings import OpcUaDevice

_MODES = {"sign": ua.MessageSecurityMode.Sign, "sign-and-encrypt": ua.MessageSecurityMode.SignAndEncrypt}
VALID_DAYS = 5 * 365


def new_client_certificate() -> tuple[bytes, bytes]:
    """A self-signed certificate as DER, and its private key as PEM."""
    host, key = socket.gethostname().encode("idna").decode(), cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:{host}:cosim-bridge"), x509.DNSName(host)]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, "cosim-bridge", {}, names, uses, VALID_DAYS)
    return certificate.public_bytes(Encoding.DER), cert_gen.dump_private_key_as_pem(key)


def fingerprint(der: bytes) -> str:
    """SHA-1, because that is the thumbprint which OPC UA servers display. Trust compares whole certificates."""
    return hashlib.sha1(der, usedforsecurity=False).hexdigest().upper()


async def offered_certificate(url: str, timeout_s: float) -> bytes:
    """What the server shows, not yet trusted."""
    endpoints = await Client(url, timeout=timeout_s).connect_and_get_server_endpoints()
    for endpoint in endpoints:
        if endpoint.ServerCertificate:
            return _leaf(endpoint.ServerCertificate)
    raise LinkError("the server shows no certificate")


async def secure(client: Client, device: OpcUaDevice, timeout_s: float) -> None:
    """Set up `client` before it connects. Raises LinkError with what the user has to change."""
    if device.user is not None:
        if device.password_env not in os.environ:
            raise LinkError(f"the variable {device.password_env} is not set; put the password of {device.user} in it")
        client.set_user(device.user)
        client.set_password(os.environ[str(device.password_env)])
    if (security := device.security) is None:
        return
    ours, trusted = _load(security.certificate), _load(security.server_certificate)
    trusted_der, shown_der = trusted.public_bytes(Encoding.DER), await offered_certificate(device.full_url, timeout_s)
    if shown_der != trusted_der:
        raise LinkError(
            f"the server's certificate is not trusted: its thumbprint is {fingerprint(shown_der)}, "
            f"and that of {Path(security.server_certificate).name} is {fingerprint(trusted_der)}"
        )
    if trusted.not_valid_after_utc < datetime.now(UTC):
        raise LinkError(f"the server's certificate expired on {trusted.not_valid_after_utc:%Y-%m-%d}; renew it")
    try:  # a server refuses a client whose URI is not the one in its certificate
        names = ours.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        policy = getattr(security_policies, f"SecurityPolicy{security.policy}")
        await client.set_security(
            policy, ours.public_bytes(Encoding.DER), security.private_key, None, trusted_der, _MODES[security.mode]
        )
    except (x509.ExtensionNotFound, IndexError, OSError, TypeError, ValueError) as error:
        raise LinkError(
            f"our certificate or key cannot be used ({error}); make new ones with `cosim certificate`"
        ) from error


def _load(name: str) -> x509.Certificate:
    try:
        data = Path(name).read_bytes()
        return (
            x509.load_pem_x509_certificate(data)
            if b"-----BEGIN" in data
            else x509.load_der_x509_certificate(_leaf(data))
        )
    except (OSError, ValueError) as error:
        raise LinkError(f"{name} is not a readable certificate in DER or PEM form") from error


def _leaf(chain: bytes) -> bytes:
    """The first of several DER certificates in a row. Each starts with 0x30 0x82 and two bytes of length."""
    return chain[: 4 + int.from_bytes(chain[2:4])] if chain[:2] == b"\x30\x82" else chain
