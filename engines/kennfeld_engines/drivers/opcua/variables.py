"""An OPC UA server's variables: finding, reading and writing them. Imports asyncua, which is slow."""

import math
import re
import urllib.parse
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type

from kennfeld import BenchError, InputError
from kennfeld_engines.drivers.coding import NumberType
from kennfeld_engines.drivers.opcua.session import OpcuaSession

_BY_URI = re.compile(r"nsu=(?P<uri>[^;]+);(?P<identifier>.+)", re.DOTALL)
_NUMBER_TYPES = {
    "Boolean": "uint1",
    "SByte": "int8",
    "Byte": "uint8",
    "Int16": "int16",
    "UInt16": "uint16",
    "Int32": "int32",
    "UInt32": "uint32",
    "Int64": "int64",
    "UInt64": "uint64",
    "Float": "float32",
    "Double": "float64",
}
_UNKNOWN_NODE = ("BadNodeIdUnknown", "BadNodeIdInvalid")
_NOT_READABLE = ("BadNotReadable", "BadUserAccessDenied", "BadSecurityModeInsufficient")
_WRITE_ACCESS = 0b10
_DESCRIBING_ATTRIBUTES = (ua.AttributeIds.Value, ua.AttributeIds.DataType, ua.AttributeIds.UserAccessLevel)


@attrs.frozen(kw_only=True)
class ServerVariable:
    """What the server says of one variable.

    Attributes:
        variant_type: A write must be of exactly this type.
        unit: Its ``EngineeringUnits``; empty if it has none.
    """

    node_id: Any
    variant_type: Any
    unit: str
    writable: bool

    @property
    def number(self) -> NumberType:
        """The numbers that it can hold."""
        return NumberType.named(_NUMBER_TYPES[self.variant_type.name])

    def variant(self, raw: float) -> Any:
        """A raw number as a value of the variable's type."""
        if self.variant_type == ua.VariantType.Boolean:
            return ua.Variant(bool(raw), self.variant_type)
        return ua.Variant(float(raw) if self.number.floating else round(raw), self.variant_type)


def check_node_id(node: str, where: str) -> None:
    """Raise InputError unless the text has the form of a node id."""
    by_uri = _BY_URI.fullmatch(node)
    try:
        ua.NodeId.from_string(by_uri["identifier"] if by_uri else node)
    except ua.UaError as error:
        raise InputError(
            f'{where}: "{node}" is no node id. Write it like "ns=2;s=Dyno.Speed", "ns=2;i=1001" '
            'or "nsu=urn:maker:cell;s=Dyno.Speed".'
        ) from error


class ServerVariables:
    """The variables that a study names, by the text of their node ids. Methods raise BenchError."""

    def __init__(self, session: OpcuaSession, nodes: Iterable[str]) -> None:
        self._session = session
        self._namespaces: list[str] = session.call("list its namespaces", lambda client: client.get_namespace_array())
        self.found = {node: self._find(node) for node in dict.fromkeys(nodes)}

    def read(self, nodes: Iterable[str]) -> dict[str, float]:
        """Raw numbers, in one request. A value whose status is bad or uncertain is NaN."""
        nodes = list(dict.fromkeys(nodes))
        wanted = [(self.found[node].node_id, ua.AttributeIds.Value) for node in nodes]
        values = self._read_attributes(wanted)
        return {node: self._number(node, value) for node, value in zip(nodes, values, strict=True)}

    def statuses(self, nodes: Iterable[str]) -> dict[str, str]:
        """The name of each value's status, such as ``Good`` or ``BadSensorFailure``."""
        nodes = list(dict.fromkeys(nodes))
        wanted = [(self.found[node].node_id, ua.AttributeIds.Value) for node in nodes]
        return dict(zip(nodes, map(_status_name, self._read_attributes(wanted)), strict=True))

    def write(self, raw: Mapping[str, float]) -> None:
        """Write raw numbers, in one request."""
        if not raw:
            return
        request = ua.WriteParameters(NodesToWrite=[self._write_value(node, number) for node, number in raw.items()])
        statuses = self._session.call("write", lambda client: client.uaclient.write(request))
        for node, status in zip(raw, statuses, strict=True):
            if not status.is_good():
                raise self._session.refusal(f'the server refuses to set "{node}" to {raw[node]:g} ({status.name})')

    def _write_value(self, node: str, raw: float) -> Any:
        variable = self.found[node]
        # The value alone: many controllers refuse one that comes with a status or a time stamp.
        value = ua.DataValue(variable.variant(raw), StatusCode=None)
        return ua.WriteValue(NodeId=variable.node_id, AttributeId=ua.AttributeIds.Value, Value=value)

    def _read_attributes(self, wanted: list[tuple[Any, Any]]) -> list[Any]:
        if not wanted:
            return []
        items = [ua.ReadValueId(NodeId=node_id, AttributeId=attribute) for node_id, attribute in wanted]
        request = ua.ReadParameters(MaxAge=0, NodesToRead=items)  # Not from the server's cache.
        values: list[Any] = self._session.call("read", lambda client: client.uaclient.read(request))
        return values

    def _number(self, node: str, value: Any) -> float:
        self._check_readable(node, value)
        content = _content(value)
        if content is None:
            return math.nan
        if not isinstance(content, int | float):
            raise self._session.refusal(f'the value of "{node}" cannot be decoded as a single number')
        return float(content)

    def _check_readable(self, node: str, value: Any) -> None:
        status = _status_name(value)
        if status in _UNKNOWN_NODE:
            raise self._unknown(node)
        if status in _NOT_READABLE:
            raise self._session.refusal(f'the server refuses to read "{node}" ({status}). Check the user\'s rights')

    def _find(self, node: str) -> ServerVariable:
        node_id = self._node_id(node)
        value, data_type, access = self._read_attributes([(node_id, key) for key in _DESCRIBING_ATTRIBUTES])
        if _status_name(value) in _UNKNOWN_NODE:
            raise self._unknown(node)
        variant_type = self._variant_type(value, data_type)
        if variant_type.name not in _NUMBER_TYPES or isinstance(_content(value), list):
            raise self._session.refusal(f'"{node}" is not a variable with a single number. Choose another node')
        access_level = _content(access)
        writable = access_level is None or bool(access_level & _WRITE_ACCESS)
        return ServerVariable(node_id=node_id, variant_type=variant_type, unit=self._unit(node_id), writable=writable)

    def _node_id(self, node: str) -> Any:
        """A namespace's index may change when the server restarts; its URI does not."""
        by_uri = _BY_URI.fullmatch(node)
        if not by_uri:
            return ua.NodeId.from_string(node)
        uri = urllib.parse.unquote(by_uri["uri"])
        if uri not in self._namespaces:
            raise self._unknown(node)
        return ua.NodeId.from_string(f"ns={self._namespaces.index(uri)};{by_uri['identifier']}")

    def _variant_type(self, value: Any, data_type: Any) -> Any:
        """The type of the present value; if there is none, the one that the variable declares."""
        if _content(value) is not None:
            return value.Value.VariantType
        type_id = _content(data_type)
        if type_id is None:
            return ua.VariantType.Null
        declared = self._session.call("name a type", lambda client: data_type_to_variant_type(client.get_node(type_id)))
        return ua.VariantType.Double if declared == ua.VariantType.Variant else declared

    def _unit(self, node_id: Any) -> str:
        async def read_unit(client: Any) -> str:
            try:
                unit_property = await client.get_node(node_id).get_child("0:EngineeringUnits")
                unit = await unit_property.read_value()
            except ua.UaStatusCodeError:  # Most variables have none.
                return ""
            return (unit.DisplayName.Text or "") if isinstance(unit, ua.EUInformation) else ""

        return self._session.call("name a unit", read_unit)

    def _unknown(self, node: str) -> BenchError:
        namespaces = ", ".join(f"{index} = {uri}" for index, uri in enumerate(self._namespaces))
        return self._session.refusal(
            f'the server has no node "{node}". Check its spelling, and its namespace ({namespaces})'
        )


def _status_name(value: Any) -> str:
    return "Good" if value.StatusCode is None else str(value.StatusCode.name)


def _content(value: Any) -> Any:
    """What a data value holds; None unless its status is good."""
    is_good = value.StatusCode is None or value.StatusCode.is_good()
    return value.Value.Value if is_good and value.Value is not None else None
