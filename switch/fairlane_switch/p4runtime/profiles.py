"""Action profiles and selectors. A member, a group and a one-shot set are each a list of calls."""

import ctypes
from collections import Counter
from collections.abc import Sequence

from grpc import StatusCode

from fairlane_switch.core import Core
from fairlane_switch.errors import RpcError
from fairlane_switch.p4runtime.actions import ActionCodec
from fairlane_switch.p4runtime.common import DELETE, INSERT, ById, Entities, check_presence, invalid
from fairlane_switch.protos import p4i, p4r

MAX_GROUP_WEIGHT = 1 << 16


class Choices:
    """The calls that an entry chooses among. The entry holds this object's address."""

    def __init__(self, core: Core, call_words: int) -> None:
        self._core, self._size = core, 8 * call_words
        self._list = (ctypes.c_uint64 * 2)()
        self._calls: object = None
        self.address = ctypes.addressof(self._list)
        self.users = 0

    def set(self, calls: Sequence[int]) -> None:
        items = b"".join(call.to_bytes(self._size, "little") for call in calls)
        self._calls = self._core.set_list(self.address, len(calls), items)


class Profile:
    def __init__(self, core: Core, info: p4i.ActionProfile, actions: ActionCodec, call_words: int) -> None:
        self._core, self._info, self._actions, self._call_words = core, info, actions, call_words
        self._members: dict[int, tuple[int, Choices]] = {}
        self._groups: dict[int, tuple[p4r.ActionProfileGroup, Choices]] = {}
        self._memberships: Counter[int] = Counter()

    def choices(self, action: p4r.TableAction) -> Choices:
        """What a table entry refers to. The caller counts itself among the users."""
        kind = action.WhichOneof("type")
        if kind == "action_profile_member_id" and action.action_profile_member_id in self._members:
            return self._members[action.action_profile_member_id][1]
        if kind == "action_profile_group_id" and action.action_profile_group_id in self._groups:
            return self._groups[action.action_profile_group_id][1]
        if kind != "action_profile_action_set":
            raise invalid("the entry must name a member or a group that exists, or give a set of actions")
        if self._members or self._groups:
            raise invalid("a set of actions cannot be mixed with members and groups")
        weighted = action.action_profile_action_set.action_profile_actions
        if not weighted:
            raise RpcError(StatusCode.UNIMPLEMENTED, "a set of actions cannot be empty")
        self._check_weights([item.weight for item in weighted], 0)
        choices = Choices(self._core, self._call_words)
        choices.set([call for item in weighted for call in [self._actions.decode(item.action)] * item.weight])
        return choices

    def write_member(self, update: int, member: p4r.ActionProfileMember) -> None:
        key = member.member_id
        check_presence(update, key in self._members, f"member {key}")
        if update == DELETE:
            if self._members[key][1].users or self._memberships[key]:
                raise RpcError(StatusCode.FAILED_PRECONDITION, f"member {key} is in use")
            del self._members[key], self._memberships[key]
            return
        call = self._actions.decode(member.action)
        if update == INSERT and len(self._members) >= (self._info.size or MAX_GROUP_WEIGHT):
            raise RpcError(StatusCode.RESOURCE_EXHAUSTED, "the action profile is full")
        choices = Choices(self._core, self._call_words) if update == INSERT else self._members[key][1]
        choices.set([call])
        self._members[key] = call, choices
        if self._memberships[key]:
            for group, calls in self._groups.values():
                calls.set(self._calls_of(group))

    def write_group(self, update: int, group: p4r.ActionProfileGroup) -> None:
        key = group.group_id
        check_presence(update, key in self._groups, f"group {key}")
        old, choices = self._groups.get(key) or (
            p4r.ActionProfileGroup(),
            Choices(self._core, self._call_words),
        )
        if update == DELETE:
            if choices.users:
                raise RpcError(StatusCode.FAILED_PRECONDITION, f"group {key} is in use")
            del self._groups[key]
        else:
            if update != INSERT and group.max_size != old.max_size:
                raise invalid("a group's max_size cannot change")
            self._check_group(group)
            choices.set(self._calls_of(group))
            self._groups[key] = p4r.ActionProfileGroup.FromString(group.SerializeToString()), choices
            self._memberships.update(member.member_id for member in group.members)
        self._memberships.subtract(member.member_id for member in old.members)

    def read_members(self, wanted: int, out: Entities) -> None:
        for key, (call, _) in self._members.items():
            if wanted in (0, key):
                member = out.add().action_profile_member
                member.action_profile_id, member.member_id = self._info.preamble.id, key
                self._actions.encode(call, member.action)

    def read_groups(self, wanted: int, out: Entities) -> None:
        for key, (group, _) in self._groups.items():
            if wanted in (0, key):
                out.add(action_profile_group=group)

    def _check_group(self, group: p4r.ActionProfileGroup) -> None:
        if not self._info.with_selector:
            raise invalid("only an action selector has groups")
        if not 0 <= group.max_size <= (self._info.max_group_size or group.max_size):
            raise invalid("max_size is negative, or above the selector's max_group_size")
        self._check_weights([member.weight for member in group.members], group.max_size)
        if len({member.member_id for member in group.members}) < len(group.members):
            raise invalid("a member is listed twice; give it a weight")
        for member in group.members:
            check_presence(DELETE, member.member_id in self._members, f"member {member.member_id}")

    def _check_weights(self, weights: list[int], max_size: int) -> None:
        if any(weight <= 0 for weight in weights):
            raise invalid("a weight must be positive")
        if sum(weights) > min(max_size or self._info.max_group_size or MAX_GROUP_WEIGHT, MAX_GROUP_WEIGHT):
            raise RpcError(StatusCode.RESOURCE_EXHAUSTED, "the weights add up to more than a group may hold")

    def _calls_of(self, group: p4r.ActionProfileGroup) -> list[int]:
        """BMv2 keeps a group in the order in which its members were created."""
        weights = {member.member_id: member.weight for member in group.members}
        return [call for key, (call, _) in self._members.items() for _ in range(weights.get(key, 0))]


class Profiles(ById[Profile]):
    def write_member(self, update: int, member: p4r.ActionProfileMember) -> None:
        self[member.action_profile_id].write_member(update, member)

    def write_group(self, update: int, group: p4r.ActionProfileGroup) -> None:
        self[group.action_profile_id].write_group(update, group)

    def read_members(self, wanted: p4r.ActionProfileMember, out: Entities) -> None:
        for _, profile in self.select(wanted.action_profile_id):
            profile.read_members(wanted.member_id, out)

    def read_groups(self, wanted: p4r.ActionProfileGroup, out: Entities) -> None:
        for _, profile in self.select(wanted.action_profile_id):
            profile.read_groups(wanted.group_id, out)
