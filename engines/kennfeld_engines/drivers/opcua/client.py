"""asyncua's client, set up with kennfeld's credentials. Importing this module imports asyncua, which is slow."""

from typing import Any

import asyncua
from asyncua import ua
from asyncua.crypto import security_policies

from kennfeld_engines.drivers.opcua.security import Credentials, SecureChannel

_SESSION_TIMEOUT_S = 60.0
"""The server forgets a silent session after this long. A PLC has few sessions, and a killed run leaves one open."""
_PROBES_A_SESSION_TIMEOUT = 3


class PlainPasswordError(Exception):
    """The password was not sent, because it would have crossed the network readable."""


class CellClient(asyncua.Client):
    """A client that never reconnects by itself, and keeps its password from a line that is not encrypted."""

    def __init__(self, url: str, credentials: Credentials, timeout_s: float) -> None:
        probe_s = max(timeout_s, _SESSION_TIMEOUT_S / _PROBES_A_SESSION_TIMEOUT)
        super().__init__(url, timeout=timeout_s, watchdog_intervall=probe_s)
        self.name = self.description = "kennfeld"
        self.application_uri = "urn:kennfeld:client"
        self.session_timeout = round(1000 * probe_s * _PROBES_A_SESSION_TIMEOUT)
        self._allow_plain_password = credentials.allow_plain_password
        if credentials.channel:
            self._secure(credentials.channel)
        if credentials.user is not None:
            self.set_user(credentials.user)
        if credentials.password is not None:
            self.set_password(credentials.password)
        if credentials.user_keys:
            self.user_certificate = credentials.user_keys.certificate
            self.user_private_key = credentials.user_keys.private_key

    async def activate_session(self, username: Any = None, password: Any = None, certificate: Any = None) -> Any:
        if password and not self._allow_plain_password and not self._encrypts_passwords():
            raise PlainPasswordError
        return await super().activate_session(username, password, certificate)

    def _secure(self, channel: SecureChannel) -> None:
        policy = getattr(security_policies, f"SecurityPolicy{channel.policy}")
        mode = ua.MessageSecurityMode[channel.mode]
        self.application_uri = channel.own.application_uri or self.application_uri
        self.security_policy = policy(
            channel.server_certificate, channel.own.certificate, channel.own.private_key, mode
        )
        self.uaclient.set_security(self.security_policy)

    def _encrypts_passwords(self) -> bool:
        if self.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt:
            return True
        token_policy = self.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri
        return bool(token_policy) and token_policy != security_policies.SecurityPolicyNone.URI


def describe_endpoint(endpoint: Any) -> str:
    """A way to connect that a server offers, in the words of the study's keys."""
    if endpoint.SecurityMode == ua.MessageSecurityMode.None_:
        return "no security"
    policy = endpoint.SecurityPolicyUri.rpartition("#")[2].replace("_", "")
    return f"{policy} with {endpoint.SecurityMode.name}"
