"""Find the shared channel in each member, and name the channels of merged rounds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..data.image import Channel, Image, axis_sizes, changed
from ..data.lazy_arrays import Stacked, rearranged
from ..support.errors import LandmarkError, counted, listing, warn
from .files import without_suffix
from .members import Member

_COLOURS = (("red", "#ff0000"), ("green", "#00ff00"), ("blue", "#0000ff"))


@dataclass(frozen=True)
class RoundChannel:
    member: int
    index: int
    channel: Channel


def shared_channels(members: Sequence[Member], channel: int | str | None) -> list[int | None]:
    """Each member's index of it. None is for one that is matched by all that it has."""
    if channel is None:
        return [None] * len(members)
    images = [member.image for member in members if member.image]
    are_colours = all("S" in image.axes for image in images)
    found = [
        _index_in(each.image, channel, are_colours) if each.image else None for each in members
    ]
    lacking = [
        member
        for member, index in zip(members, found, strict=True)
        if index is None and member.image and len(member.image.channels) > 1
    ]
    if all(index is None for index in found) and (lacking or str(channel) != "0"):
        first = (lacking[0].image if lacking else None) or images[0]
        names = [repr(name) for name in first.channel_names if name]
        choices = listing(names or range(3 if are_colours else len(first.channels)), 12)
        raise LandmarkError(f"No member has a channel {channel!r}. The first has {choices}.")
    if lacking:
        warn(
            f"There is no single channel {channel!r} in "
            f"{listing([member.name for member in lacking])}, so all channels were matched there."
        )
    return found


def merged_channels(
    members: Sequence[Member], placed: Sequence[int], dropped: Sequence[int | None]
) -> list[RoundChannel]:
    """In order. A name gets its round's only if several rounds use it."""
    entries = [
        (at, index, channel)
        for at in placed
        for index, channel in enumerate(_channels_of(members[at]))
        if index != dropped[at]
    ]
    uses, seen, merged = Counter(channel.name for *_, channel in entries), set(), []
    for at, index, channel in entries:
        name = base = str(channel.name)
        if uses[name] > 1:
            name = base = f"{name} ({without_suffix(members[at].name)})"
        number = 1
        while name in seen:
            number += 1
            name = f"{base} {number}"
        seen.add(name)
        merged.append(RoundChannel(at, index, channel._replace(name=name)))
    return merged


def repeated_name(images: Sequence[Image]) -> str:
    """The one name that all rounds with named channels have."""
    sets = [set(filter(None, image.channel_names)) for image in images if image.channel_names]
    common = set.intersection(*sets) if len(sets) > 1 else set()
    if len(common) != 1:
        raise LandmarkError("It is not known which channel is repeated: register with a channel.")
    return common.pop()


def only_repeats(
    members: Sequence[Member], indices: Sequence[int | None], keeper: int
) -> list[int | None]:
    """Of each member's channel, those that may be dropped as copies of the keeper's."""
    names = [
        member.image.channels[index].name
        if member.image and index is not None and "S" not in member.image.axes
        else None
        for member, index in zip(members, indices, strict=True)
    ]
    stains = [re.sub(r"[\W\d_]", "", name or "").casefold() for name in names]
    others = [
        at
        for at, stain in enumerate(stains)
        if stains[keeper] not in stain and stain not in stains[keeper]
    ]
    if others:
        kept = listing([f"{names[at]} of {members[at].name}" for at in others])
        warn(f"Kept, since the name is not that of {names[keeper]}: {kept}.")
    return [None if at in (keeper, *others) else index for at, index in enumerate(indices)]


def with_same_channels(
    members: Sequence[Member], images: dict[int, Image], reference: int | None
) -> dict[int, Image]:
    """Those that can be stacked, each with its channels in the same order."""
    counts = {at: len(image.channels) for at, image in images.items()}
    usual = Counter(counts.values()).most_common(1)[0][0]
    first = images[
        reference if reference in images else min(at for at in counts if counts[at] == usual)
    ]
    if odd := [at for at in images if counts[at] != len(first.channels)]:
        warn(
            f"The result is empty at {listing([members[at].name for at in odd])}, since each "
            f"member must have {counted(len(first.channels), 'channel')}."
        )
    return {at: _in_order_of(image, first) for at, image in images.items() if at not in odd}


def _in_order_of(image: Image, first: Image) -> Image:
    own, wanted = image.channel_names, first.channel_names
    if own == wanted or set(own) != set(wanted) or len(set(own)) < len(own):
        return image
    order, axis = [own.index(name) for name in wanted], image.axes.index("C")
    rest = [at for at in range(len(image.axes)) if at != axis]
    levels = tuple(
        Stacked([rearranged(level, rest, {axis: at}) for at in order]) for level in image.levels
    )
    channels = tuple(image.channels[at] for at in order)
    return changed(image, levels=levels, axes="C" + image.axes.replace("C", ""), channels=channels)


def _channels_of(member: Member) -> list[Channel]:
    image, label = member.image, without_suffix(member.name)
    assert image is not None
    if "S" not in image.axes:
        is_alone = len(image.channels) == 1
        return [
            channel._replace(name=channel.name or (label if is_alone else f"{label} {index}"))
            for index, channel in enumerate(image.channels)
        ]
    if len(image.channels) > 1:
        raise LandmarkError(f"{member.name} has both channels and colour, so it cannot be merged.")
    limits = (0, 255) if image.data.dtype == "uint8" else None
    label = image.channels[0].name or label
    return [Channel(f"{label} {name}", color, limits) for name, color in _COLOURS]


def _index_in(image: Image, channel: int | str, are_colours: bool) -> int | None:
    """Rounds often number the shared stain, as in DAPI_2."""
    names = [name or "" for name in image.channel_names]
    if isinstance(channel, str):
        exact = re.escape(channel)
        for pattern in (exact, f"(?i){exact}", rf"(?i)(.*[\W_])?{exact}([\W_].*)?"):
            if found := [at for at, name in enumerate(names) if re.fullmatch(pattern, name)]:
                return found[0] if len(found) == 1 else None
        numbered = [at for at, name in enumerate(names) if name.rstrip("0123456789") == channel]
        if len(numbered) == 1:
            return numbered[0]
    count = 3 if are_colours else axis_sizes(image).get("C", 1)
    return int(channel) if str(channel).isdecimal() and int(channel) < count > 1 else None
