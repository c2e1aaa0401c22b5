"""What a name tells of a structure in a scan."""

import re

from feemg.anatomy.tissues import Tissue

_WORDS = {
    Tissue.SKIN: "skin dermis cutis",
    Tissue.FAT: "fat adipose subcutaneous subcutis sat scat imat",
    Tissue.TENDON: "tendon aponeurosis ligament achilles retinaculum",
    Tissue.PASSIVE: "artery vein vessel vessels nerve fascia cartilage meniscus",
    Tissue.BONE: (
        "bone bones marrow cortical tibia fibula femur patella talus calcaneus pelvis humerus radius ulna scapula "
        "clavicle metacarpal metatarsal phalanx phalanges"
    ),
}
# The length of a fibre in mm, negative if it rises towards the skin on its way down the limb, and where that is from.
_PENNATE = {
    "tibialis ant": (68, "published (Ward)"),
    "extensor digitorum longus": (69, "published (Ward)"),
    "extensor hallucis": (75, "published (Ward)"),
    "peroneus|fibularis": (51, "published (Ward)"),
    "vastus": (99, "published (Ward)"),
    "rectus femoris": (76, "published (Ward)"),
    "biceps femoris": (98, "published (Ward)"),
    "semimembranosus": (69, "published (Ward)"),
    "gastroc": (55, "assumed"),
    "soleus": (-44, "assumed"),
    "tibialis post": (38, "assumed"),
    "flexor digitorum longus|flexor hallucis longus": (50, "assumed"),
}


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name).casefold())


def tissue_named(name: str) -> Tissue:
    """Muscle, unless a word says otherwise."""
    words = set(words_of(name))
    named = (tissue for tissue, known in _WORDS.items() if words.intersection(known.split()))
    return Tissue.MUSCLE if "muscle" in words else next(named, Tissue.MUSCLE)


def telling_word(name: str) -> str:
    """The last word of a bone's name that tells which it is, or else all of it."""
    return next((word for word in words_of(name)[::-1] if word in _WORDS[Tissue.BONE].split()[4:]), name)


def pennate_fibres(name: str) -> tuple[int, str] | None:
    return next((found for pattern, found in _PENNATE.items() if re.search(pattern, " ".join(words_of(name)))), None)


def is_named_bipennate(name: str) -> bool:
    return bool(re.search("tibialis ant|rectus femoris", " ".join(words_of(name))))


def short_names(names: list[str]) -> list[str]:
    """Without the first and last words that all share, as long as that keeps them apart."""
    words = [words_of(name) for name in names]
    for end in (0, -1):
        while len(words) > 1 and all(len(own) > 1 for own in words) and len({own[end] for own in words}) == 1:
            words = [own[1:] if end == 0 else own[:-1] for own in words]
    short = ["-".join(own) for own in words]
    return short if len(set(short)) == len(short) and all(short) and len(names) > 1 else names
