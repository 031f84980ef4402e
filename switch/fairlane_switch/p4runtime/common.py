"""What the handlers of all entities share: update types, byte strings, and finding objects by id."""

from collections.abc import Container, Iterable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from grpc import StatusCode

from fairlane_switch.errors import RpcError
from fairlane_switch.protos import p4i, p4r

if TYPE_CHECKING:
    from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

    Entities = RepeatedCompositeFieldContainer[p4r.Entity]
else:
    Entities = Any

INSERT, MODIFY, DELETE = p4r.Update.INSERT, p4r.Update.MODIFY, p4r.Update.DELETE


class Described(Protocol):
    @property
    def preamble(self) -> p4i.Preamble: ...


T = TypeVar("T")
D = TypeVar("D", bound=Described)


def invalid(message: str) -> RpcError:
    return RpcError(StatusCode.INVALID_ARGUMENT, message)


def decode(content: bytes, bits: int) -> int:
    value = int.from_bytes(content)
    if value >> bits:
        raise invalid(f"{value:#x} does not fit in {bits} bits")
    return value


def encode(value: int) -> bytes:
    """The canonical form: as short as it can be, but not empty."""
    return value.to_bytes((value.bit_length() + 7) // 8 or 1)


def also_in(names: Container[str], described: Iterable[D]) -> list[D]:
    """p4c leaves objects that it has optimised out of the JSON in the P4Info."""
    return [item for item in described if item.preamble.name in names]


def check_presence(update: int, present: bool, what: str) -> None:
    if update == INSERT and present:
        raise RpcError(StatusCode.ALREADY_EXISTS, f"{what} already exists")
    if update != INSERT and not present:
        raise RpcError(StatusCode.NOT_FOUND, f"{what} does not exist")


def only_modify(update: int, what: str) -> None:
    if update != MODIFY:
        raise invalid(f"{what} can only be modified")


class ById(dict[int, T]):
    """Objects of one kind, by their P4Info ids."""

    def __init__(self, kind: str) -> None:
        super().__init__()
        self.kind = kind

    def __missing__(self, key: int) -> T:
        raise invalid(f"there is no {self.kind} with id {key}")

    def select(self, key: int) -> list[tuple[int, T]]:
        """In a read, id 0 means all."""
        return [(key, self[key])] if key else list(self.items())
