"""How one switch must be told a rule.

`lan_rules` and `flow_rules` write each rule once, in the plainest form of OpenFlow 1.3. A switch's
dialect turns that rule into the entries that this switch needs, which is nearly always the same
rule.
"""

from dataclasses import dataclass

from qos_app.openflow import wire
from qos_app.openflow.replies import split_fields
from qos_app.openflow.rules import UNTAGGED, Key, Priority

Spelling = list[tuple[Key, bytes]]  # the entries that stand for one rule

_PRIORITY_TAGGED = wire.field("vlan_vid", wire.VLAN_PRESENT)
_EITHER = wire.field("vlan_vid", 0, 0xFFF)  # release 2 wrote this, which some switches never match


@dataclass(frozen=True, slots=True)
class Dialect:
    # A tag with VLAN 0 carries only a priority, so the frame belongs to the untagged network. That
    # takes a second entry for each rule, so it is switched on only when a host sends such a tag.
    priority_tags: bool = False

    def spell(self, key: Key, content: bytes) -> Spelling | None:
        """None if the switch takes the rule as it is."""
        if self.priority_tags and _has(key, UNTAGGED):
            return [(key, content), (_replaced(key, UNTAGGED, _PRIORITY_TAGGED), content)]
        return None


def shows_priority_tags(key: Key, packets: int) -> bool:
    """Whether an entry that an earlier controller left may be carrying frames with VLAN 0."""
    is_for_untagged_too = key[1] != Priority.LINK_LOCAL and _has(key, _PRIORITY_TAGGED)
    return packets > 0 and (is_for_untagged_too or _has(key, _EITHER))


def _has(key: Key, field: bytes) -> bool:
    return field in key[2] and field in split_fields(key[2])


def _replaced(key: Key, old: bytes, new: bytes) -> Key:
    fields = (new if field == old else field for field in split_fields(key[2]))
    return key[0], key[1], b"".join(sorted(fields))
