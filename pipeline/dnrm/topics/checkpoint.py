"""What a topic model's checkpoint holds. `dnrm.engine.schema` says how to change it."""

from dnrm.engine.schema import Record, Schema
from dnrm.process.marked import Groups
from dnrm.topics.state import Shard, ShareSums, TokenParts, Topics, TopicSettings, Wordings, Words
from nrm_kernels.topics.records import Counts, Seats

_PARAMETERS = "parameters.discount parameters.concentration parameters.survival"

SCHEMA = Schema(
    shared={
        "topics": Record(
            Topics,
            f"{_PARAMETERS} epoch_concentration documents.concentration documents.discount documents.log_latent "
            "id next_id birth death jump floor latent total share allowed",
        ),
        "words": Record(Words, f"{_PARAMETERS} total floor background cuts"),
        "counts": Record(Counts, "tokens tables table_sizes"),
    },
    local={
        "seats": Record(Seats, "table offsets topic size"),
        "sums": Record(ShareSums, "offsets topic total rest n_draws presence"),
    },
    sharded={
        "atoms": Record(
            Shard,
            "listed.offsets listed.topic listed.birth listed.death listed.jump "
            "occupied.offsets occupied.birth occupied.death occupied.jump word tokens",
        )
    },
    sums=("sums",),
)


def schema_of(settings: TopicSettings) -> Schema:
    """Groups and landmarks add records of their own."""
    shared, local, sharded = dict(SCHEMA.shared), dict(SCHEMA.local), dict(SCHEMA.sharded)
    if settings.groups:
        fields = "strength rest total weights.level weights.concentration offsets source coins rates appeal"
        shared["groups"] = Record(Groups, fields)
    if settings.content:
        shared["wordings"] = Record(
            Wordings, "tokens " + " ".join(f"words.{n}" for n in shared["words"].fields.split())
        )
        local["parts"], sharded["private_atoms"] = Record(TokenParts, "is_private"), sharded["atoms"]
    if settings.n_landmarks:
        local["word_sums"] = local["sums"]
    return Schema(shared, local, sharded, tuple(name for name in local if name.endswith("sums")))
