"""Who kennfeld is to an OPC UA server. A study says where a secret is kept, and never holds one.

No message repeats what a study gives for a secret or its place, as a user may have written the secret there.
"""

import os
from pathlib import Path
from typing import Any, Literal

import attrs

from kennfeld import InputError, holds_secret

_PEM_MARK = b"-----BEGIN"


def refuse_secret(_record: object, field: Any, value: object) -> None:
    """The validator of a key that exists only to be refused with the right advice."""
    if value is not None:
        raise ValueError(
            "a password must not stand in the study, because every run stores its study. Remove it, and name "
            f"an environment variable in {field.name}_env or a file in {field.name}_file"
        )


def _refuse_key_text(_record: object, _field: object, path: Path) -> None:
    if holds_secret(str(path)):
        raise ValueError("must be the name of a file, not its content")


@attrs.frozen(kw_only=True)
class SecretSource:
    """Where a password is kept. ``where`` is the dotted key to which ``_env`` and ``_file`` are added."""

    where: str
    variable: str | None
    file: Path | None

    @property
    def given(self) -> bool:
        """Whether the study names a place."""
        return self.variable is not None or self.file is not None

    def check(self) -> None:
        """Raise InputError if the study names two places."""
        if self.variable is not None and self.file is not None:
            raise InputError(f"{self.where}_file: {self.where}_env is given too. Keep one of the two.")

    def read(self) -> str | None:
        """The password; None if the study names no place. Raises InputError if it is not there."""
        if self.file is not None:
            return self._read_file(self.file)
        if self.variable is None:
            return None
        if not os.environ.get(self.variable):
            raise InputError(
                f"{self.where}_env: no environment variable of that name is set. "
                "Give the variable's name here, and set it to the password."
            )
        return os.environ[self.variable]

    def _read_file(self, file: Path) -> str:
        try:
            password = file.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError):
            password = ""
        if not password:
            raise InputError(f"{self.where}_file: that file is missing, empty or not UTF-8. Put the password in it.")
        return password


@attrs.frozen(kw_only=True)
class KeyPair:
    """A certificate and its private key, as objects of the package cryptography."""

    certificate: Any
    private_key: Any = attrs.field(repr=False)

    @property
    def application_uri(self) -> str | None:
        """The name in the certificate. A server refuses a client that calls itself otherwise."""
        from cryptography import x509

        for extension in self.certificate.extensions:
            if isinstance(extension.value, x509.SubjectAlternativeName):
                return next(iter(extension.value.get_values_for_type(x509.UniformResourceIdentifier)), None)
        return None


@attrs.frozen(kw_only=True)
class CertificateFiles:
    """A certificate and its private key, each PEM or DER, and where the key's password is kept if it has one."""

    certificate: Path
    private_key: Path = attrs.field(validator=_refuse_key_text)
    key_password: Any = attrs.field(default=None, validator=refuse_secret, repr=False)
    key_password_env: str | None = attrs.field(default=None, repr=False)
    key_password_file: Path | None = attrs.field(default=None, repr=False)

    def load(self, where: str) -> KeyPair:
        """Read both files. Raises InputError if they cannot be read, or do not belong together."""
        source = SecretSource(
            where=f"{where}.key_password", variable=self.key_password_env, file=self.key_password_file
        )
        source.check()
        certificate = load_certificate(self.certificate, f"{where}.certificate")
        private_key = _load_private_key(self.private_key, source.read(), f"{where}.private_key")
        if private_key.public_key() != certificate.public_key():
            raise InputError(f"{where}.private_key: it is not the key of {self.certificate.name}. Name the right pair.")
        return KeyPair(certificate=certificate, private_key=private_key)


@attrs.frozen(kw_only=True)
class ChannelSecurity(CertificateFiles):
    """How the connection is signed and encrypted. `OpcuaOracle` explains the keys."""

    server_certificate: Path
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    mode: Literal["SignAndEncrypt", "Sign"] = "SignAndEncrypt"


@attrs.frozen(kw_only=True)
class SecureChannel:
    """`ChannelSecurity`, with its files read."""

    policy: str
    mode: str
    own: KeyPair
    server_certificate: Any

    @classmethod
    def load(cls, security: ChannelSecurity) -> "SecureChannel":
        """Raises InputError if a file cannot be used."""
        return cls(
            policy=security.policy,
            mode=security.mode,
            own=security.load("oracle.security"),
            server_certificate=load_certificate(security.server_certificate, "oracle.security.server_certificate"),
        )


@attrs.frozen(kw_only=True)
class Credentials:
    """All that a session needs to prove who it is. It lives in memory only."""

    channel: SecureChannel | None
    user: str | None
    password: str | None = attrs.field(repr=False)
    user_keys: KeyPair | None
    allow_plain_password: bool


def load_certificate(path: Path, where: str) -> Any:
    """A certificate from a PEM or DER file."""
    from cryptography import x509

    data = _read_bytes(path, where)
    load = x509.load_pem_x509_certificate if _PEM_MARK in data else x509.load_der_x509_certificate
    try:
        return load(data)
    except ValueError as error:
        raise InputError(f"{where}: {path.name} is no certificate in PEM or DER. Export it again.") from error


def _load_private_key(path: Path, password: str | None, where: str) -> Any:
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization

    data = _read_bytes(path, where)
    load = serialization.load_pem_private_key if _PEM_MARK in data else serialization.load_der_private_key
    try:
        return load(data, password.encode() if password else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(
            f"{where}: {path.name} is no private key in PEM or DER, or its password is wrong. "
            "A key with a password, and only such a key, needs key_password_env or key_password_file."
        ) from None


def _read_bytes(path: Path, where: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{where}: {path} cannot be read ({error.strerror}). Check the path.") from error
